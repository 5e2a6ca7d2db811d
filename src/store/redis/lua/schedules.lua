-- ARGV[3..]: queue, the pause after a refused tick, a cursor. Returns the next cursor, and some schedules, each as its
-- queue, name and fields, and the time, outcome and reason of any last tick.
local page, found = call('HSCAN', P .. 'schedules:' .. ARGV[3], ARGV[5], 'COUNT', 50), {}
for i = 1, #page[2], 2 do
  local name, schedule = page[2][i], decode(page[2][i + 1])
  local last, dueAt = lastTickOf(ARGV[3], name, schedule)
  -- The latest try of a refused tick shows only in when the next is due.
  if last and last[REASON] then last[TRIED_AT] = math.max(last[TRIED_AT], dueAt - ARGV[4]) end
  schedule[LAST] = nil
  found[#found + 1] = { ARGV[3], name, schedule, last and { unpack(last, TRIED_AT) } }
end
return reply({ page[1], found })
