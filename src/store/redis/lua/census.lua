-- ARGV[3..]: a cursor, and a depth. Counts are: ready, delayed, leased, and the age of the oldest.
-- Returns the next cursor, how many queues the page has, the sum of their counts, and the name, bytes
-- and counts of each that is deeper than that.
-- After the queues with messages come those with settings. Their cursors begin with "s", and their
-- pages have a fifth part: the names of those that are paused.
if not begin() then return finish('again') end
local result = finish(0)
if sub(ARGV[3], 1, 1) == 's' then
  local page, paused = call('HSCAN', P .. 'settings', sub(ARGV[3], 2), 'COUNT', 100), {}
  for i = 1, #page[2], 2 do
    local settings = decode(page[2][i + 1])
    if settings.paused or (settings.pausedUntil or 0) > now then paused[#paused + 1] = page[2][i] end
  end
  result[RESULT] = { page[1] == '0' and '0' or 's' .. page[1], 0, { 0, 0, 0, 0 }, {}, paused }
  return result
end
local names, cursor = pageOfQueues(ARGV[3], false)
local sums, deep, cutoff = { 0, 0, 0, 0 }, {}, tonumber(ARGV[4])
for _, queue in ipairs(names) do
  local counts, stored = countsOf(queue)
  local ready, delayed, leased, age = unpack(counts)
  sums = { sums[1] + ready, sums[2] + delayed, sums[3] + leased, math.max(sums[4], age) }
  if ready + delayed + leased > cutoff then deep[#deep + 1] = { queue, stored[1], counts } end
end
if cursor == '0' and isConfigured then cursor = 's0' end
result[RESULT] = { cursor, #names, sums, deep }
return result
