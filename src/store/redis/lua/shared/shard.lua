-- Reads and writes a shard. A command costs far more than an argument, so writes are gathered and made together.
-- The flags come with the layout, so a shard with no settings, list of leases or refused push pays no command for them.
local layout, isConfigured, listsLeases, wasCrowded = unpack(call('MGET', P .. 'layout', P .. 'configured', P .. 'listing', P .. 'crowded'))
if layout ~= '2' then
  return redis.error_reply(layout and 'ERR the keys have layout ' .. layout or 'NOLAYOUT the keys are not in layout 2 yet')
end

local META, BODIES, TIMERS, QUEUES = P .. 'meta', P .. 'bodies', P .. 'timers', P .. 'queues'
-- Lua can pass only some thousands of arguments.
local MAX_ARGUMENTS, MAX_IDLE_QUEUES = 2000, 16
local encode, decode = cmsgpack.pack, cmsgpack.unpack

-- The values of these fields of a hash, with `false` for each that it lacks.
local function read(key, fields)
  local values = {}
  for from = 1, #fields, MAX_ARGUMENTS do
    local part = call('HMGET', key, unpack(fields, from, math.min(from + MAX_ARGUMENTS - 1, #fields)))
    if from == 1 then values = part else for i = 1, #part do values[from + i - 1] = part[i] end end
  end
  return values
end

-- The first claim takes some numbers to spare, so that a small script needs no second command for them.
local SPARE_NUMBERS = 4
local lastClaimed, unsaved = nil, 0

-- The first of `count` fresh numbers, for ids and positions. They start from the time, so they do
-- not repeat even if Redis loses its data. Shards start far apart, so an id names nothing in the wrong queue.
local function claim(count)
  if lastClaimed then
    lastClaimed, unsaved = lastClaimed + count, unsaved + count
  else
    lastClaimed, unsaved = call('INCRBY', P .. 'counter', text(count + SPARE_NUMBERS)) - SPARE_NUMBERS, -SPARE_NUMBERS
    if lastClaimed == count then
      lastClaimed = call('INCRBY', P .. 'counter', text(math.max(now, 1e15) + string.match(P, '{(%d+)') * 1e13)) - SPARE_NUMBERS
    end
  end
  return lastClaimed - count + 1
end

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
  if unsaved > 0 then
    call('INCRBY', P .. 'counter', text(unsaved))
    unsaved = 0
  end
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

-- A table that works each value out once.
local function memo(make)
  return setmetatable({}, { __index = function(values, name)
    local value = make(name)
    values[name] = value
    return value
  end })
end

local keysOf = memo(function(queue)
  local newest = isDeadQueue(queue) and P .. 'newest:' .. queue
  return { ready = P .. 'ready:' .. queue, delayed = P .. 'delayed:' .. queue, keys = P .. 'keys:' .. queue, newest = newest }
end)

local knownSettings

local function settingsOf(queue)
  knownSettings = knownSettings or memo(function(name)
    local packed = call('HGET', P .. 'settings', name)
    return packed and decode(packed) or {}
  end)
  return knownSettings[queue]
end

-- Pairs of a name and a value, which is JSON unless it is a number. JSON would keep only 14 digits of that.
local function replyOfSettings(queue)
  local list = {}
  for name, value in pairs(isConfigured and settingsOf(queue) or {}) do
    list[#list + 1] = { name, type(value) == 'number' and value or cjson.encode(value) }
  end
  return list
end

-- By queue: what to add to its counts, and whether its waiters must look again. That is `true` if it may
-- have gained a message, and "timer" if they have a timer to learn of, even once the message has gone.
local changes, woken = memo(function() return {} end), {}

local function wakeWaiters(queue) woken[queue] = woken[queue] or true end

local function add(queue, field, amount)
  local change = changes[queue]
  change[field] = (change[field] or 0) + amount
end

-- How many of a queue's messages are in a state, with what this script has changed. Held ones count as leased.
local function countOf(queue, state)
  return (call('HGET', P .. 'counts:' .. queue, state) or 0) + ((rawget(changes, queue) or {})[state] or 0)
end

local function heldOf(queue) return tonumber(call('HGET', P .. 'held', queue) or 0) end

-- Tells every server. A user who may not publish is warned elsewhere.
local function announce(news) redis.pcall('PUBLISH', string.match(P, '[^{]*') .. 'wake', news) end
