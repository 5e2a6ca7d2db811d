-- ARGV[3..]: a queue, or "" for a page of the shard's; "1" to include empty ones; the page's cursor.
-- Returns the next cursor, and for each queue its name, age, leases, settings, and stored counts as names and values.
if not begin() then return finish('again') end
local result = finish(0)

-- Queues with messages come first, then those with settings, then those with schedules. A cursor begins
-- with the number of its hash, unless it is among the first.
local function nextPage(after)
  local hashes, names = { 'settings', 'scheduled' }, {}
  local stage, cursor = string.match(after, '^(%d):(%d+)$')
  if not stage then
    names, cursor = pageOfQueues(after, ARGV[4] == '1')
    if cursor ~= '0' then return names, cursor end
  end
  for at = tonumber(stage or 1), #hashes do
    local page = call('HSCAN', P .. hashes[at], cursor, 'COUNT', 100)
    for i = 1, #page[2], 2 do names[#names + 1] = page[2][i] end
    cursor = page[1]
    if cursor ~= '0' then return names, at .. ':' .. cursor end
  end
  return names, cursor
end

local names, cursor, rows = { ARGV[3] }, '0', {}
if ARGV[3] == '' then names, cursor = nextPage(ARGV[5]) end
for i, queue in ipairs(names) do
  local counts = P .. 'counts:' .. queue
  local leased = leasedOf(queue, call('HGET', counts, 'leased'))
  rows[i] = { queue, now - oldestReady(queue), leased, replyOfSettings(queue), call('HGETALL', counts) }
end
result[RESULT] = { cursor, rows }
return result
