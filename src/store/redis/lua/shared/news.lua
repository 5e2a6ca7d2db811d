-- What a script leaves for others to find: the counts, and word for waiting servers.
-- Waiters look again this often unasked, and so learn in time of a timer that is further off.
local LOOK_MICROS = 2500000
local MAX_IDLE_QUEUES = 16

-- Nobody need be woken for messages that this script has taken again.
local function noteEmpty(queue)
  if woken[queue] == true then woken[queue] = nil end
end

-- A reserve has leased messages, and so waits no longer. `why` is the reason that it stopped.
local function noteLeases(queue, leaseTime, why)
  if woken[queue] and leaseTime < LOOK_MICROS then woken[queue] = 'timer' end
  if why == 'empty' then noteEmpty(queue) end
end

-- Asks to be told of the queue's next change. Returns the microseconds until the shard's next timer, if it has one.
local function askForNews(queue)
  call('SET', P .. 'watched:' .. queue, '1', 'EX', '10')
  local first = call('ZRANGE', TIMERS, '0', '0', 'WITHSCORES')[2]
  -- A timer that is overdue is no reason to look again at once.
  return first and math.max(first - now, isBehind and 50000 or 0)
end

-- Ends a script whose writes have been made.
local function conclude(result)
  for queue, change in pairs(changes) do
    local counts, hadMessages, hasMessages = P .. 'counts:' .. queue, false, false
    for field, amount in pairs(change) do
      if amount ~= 0 then
        local sum = call('HINCRBY', counts, field, text(amount))
        if totals[field] then
          totals[field] = totals[field] + amount
          if field == 'dead' then notify({ DEATHS, amount, queue }) end
        else
          hadMessages, hasMessages = hadMessages or sum > amount, hasMessages or sum > 0
        end
      end
    end
    -- Every message has bytes, so if those have changed, their sum has already told.
    if not hasMessages and (change.bytes or 0) == 0 then
      local sizes = call('HMGET', counts, 'ready', 'delayed', 'leased')
      hasMessages = (sizes[1] or 0) + (sizes[2] or 0) + (sizes[3] or 0) > 0
    end
    if not (hadMessages and hasMessages) then call('ZADD', QUEUES, hasMessages and '0' or text(now), queue) end
    if not hasMessages then
      for _, old in ipairs(call('ZREVRANGEBYSCORE', QUEUES, '+inf', '(0', 'LIMIT', text(MAX_IDLE_QUEUES), '10')) do
        call('ZREM', QUEUES, old)
        call('DEL', P .. 'counts:' .. old)
      end
    end
  end
  if sweepTimes then
    for queue, at in pairs(sweepTimes) do
      if call('ZADD', P .. 'sweeps', 'LT', 'CH', text(at), queue) == 1 then notify({ NEXT_SWEEP, at - now }) end
    end
  end
  for queue in pairs(woken) do
    if call('DEL', P .. 'watched:' .. queue) == 1 then announce(queue) end
  end
  return reply(result)
end
