-- Reads and writes runs. A command costs far more than an argument, so writes are gathered and made together.

-- Arguments by key, for each command that is gathered.
local HDEL, ZREM, HSET, ZADD = {}, {}, {}, {}

-- No read sees this before `flush`, which makes removals first. So what has been added must be flushed
-- before it can be removed.
local function write(lists, key, first, second)
  local list = lists[key]
  if list then
    local size = #list
    list[size + 1] = first
    if second then list[size + 2] = second end
  else
    lists[key] = { first, second }
  end
end

local function send(command, lists)
  for key, list in next, lists do
    for from = 1, #list, MAX_ARGUMENTS do call(command, key, unpack(list, from, math.min(from + MAX_ARGUMENTS - 1, #list))) end
    lists[key] = nil
  end
end

local function flush()
  send('HDEL', HDEL)
  send('ZREM', ZREM)
  send('HSET', HSET)
  send('ZADD', ZADD)
end

-- By id: each run as this script has left it, or `false` if it has been removed.
local saved = {}

local function save(run)
  local packed = encode(run)
  saved[run[ID]] = packed
  write(HSET, META, run[ID], packed)
end

-- A run as it is now, or `false`. Given what was `stored` when the script read it, this needs no command.
local function load(id, stored)
  local packed = saved[id]
  if packed == nil then packed = stored or call('HGET', META, id) end
  return packed and decode(packed)
end

local keysOf = memo(function(queue)
  local newest = isDeadQueue(queue) and P .. 'newest:' .. queue
  return { ready = P .. 'ready:' .. queue, delayed = P .. 'delayed:' .. queue, keys = P .. 'keys:' .. queue, newest = newest }
end)
