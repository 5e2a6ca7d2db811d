-- A shard's flags, numbers and counts.
-- The flags come with the layout, so a shard with no settings, list of leases or refused push pays no command for them.
local layout, isConfigured, listsLeases, wasCrowded = unpack(call('MGET', P .. 'layout', P .. 'configured', P .. 'listing', P .. 'crowded'))
if layout ~= '2' and layout ~= '3' then
  return redis.error_reply(layout and 'ERR the keys have layout ' .. layout or 'NOLAYOUT the keys are not in layout 2 yet')
end

-- Comes before a write that a server of layout 2 would misread. From then on, the shard refuses that server's scripts.
local function takeLayout3()
  if layout == '2' then call('SET', P .. 'layout', '3') end
  layout = '3'
end

local META, BODIES, TIMERS, QUEUES = P .. 'meta', P .. 'bodies', P .. 'timers', P .. 'queues'
-- Lua can pass only some thousands of arguments.
local MAX_ARGUMENTS = 2000
-- A script reads about this much of bodies at most.
local MAX_BYTES = 1048576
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

-- Each command takes more numbers to spare than the last, so that a script needs few of them.
local lastClaimed, lastTaken, spare = 0, 0, 2

-- The first of `count` fresh numbers, for ids and positions. They start from the time, so they do
-- not repeat even if Redis loses its data. Shards start far apart, so an id names nothing in the wrong queue.
local function claim(count)
  if lastClaimed + count > lastTaken then
    spare = spare * 2
    lastTaken = call('INCRBY', P .. 'counter', text(count + spare))
    if lastTaken == count + spare then
      lastTaken = call('INCRBY', P .. 'counter', text(math.max(now, 1e15) + string.match(P, '{(%d+)') * 1e13))
    end
    lastClaimed = lastTaken - count - spare
  end
  lastClaimed = lastClaimed + count
  return lastClaimed - count + 1
end

-- A table that works each value out once.
local function memo(make)
  return setmetatable({}, { __index = function(values, name)
    local value = make(name)
    values[name] = value
    return value
  end })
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
