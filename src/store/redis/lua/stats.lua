-- ARGV[3..]: a queue, or "" for the shard's; "1" to include empty ones.
-- Returns for each queue its name, its age in microseconds, and its counts as names and values.
if not begin() then return finish('again') end
local result = finish({})
local names = ARGV[3] ~= '' and { ARGV[3] } or call('ZRANGEBYSCORE', QUEUES, 0, ARGV[4] == '1' and '+inf' or 0, 'LIMIT', 0, 200)
for i, queue in ipairs(names) do
  local oldest, after = now, nil
  -- Both ends of the few highest priorities.
  for _ = 1, 4 do
    local first, member = nextReady(queue, true, after)
    if not first then break end
    after = sub(member, 1, 10) .. '~'
    oldest = math.min(oldest, first[PUSHED], nextReady(queue, false, after)[PUSHED])
  end
  result[#result][i] = { queue, now - oldest, call('HGETALL', P .. 'counts:' .. queue) }
end
return result
