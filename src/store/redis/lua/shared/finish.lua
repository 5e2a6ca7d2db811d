-- Makes the writes so far, so that the next step of a script finds all as another script would.
local function endStep()
  if groupsOf then saveGroups() end
  flush()
  groupsOf, saved = nil, {}
  if hasSetOverdue then advance() end
end

-- Ends a script: makes its writes, updates the counts and tells waiting servers.
local function finish(result)
  if groupsOf then saveGroups() end
  flush()
  for queue, change in pairs(changes) do
    local counts, hadMessages, hasMessages = P .. 'counts:' .. queue, false, false
    for field, amount in pairs(change) do
      if amount ~= 0 then
        local sum = call('HINCRBY', counts, field, text(amount))
        if totals[field] then
          totals[field] = totals[field] + amount
        else
          hadMessages, hasMessages = hadMessages or sum > amount, hasMessages or sum > 0
        end
      end
    end
    if isConfigured and (change.leased or 0) < 0 and settingsOf(queue).concurrency then woken[queue] = true end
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
  for queue in pairs(woken) do
    if call('DEL', P .. 'watched:' .. queue) == 1 then announce(queue) end
  end
  return reply(result)
end
