-- ARGV[3]: a cursor. Returns the next cursor, and some of the shard's schedules as `due` does, but with no values.
-- A pause after a refused tick ends, since it may have begun while the clock was ahead.
allowWhenFull()
local page, found = call('ZSCAN', TICKS, ARGV[3], 'COUNT', 50), {}
for i = 1, #page[2], 2 do
  local queue, name, schedule = scheduleOfTick(page[2][i])
  if tonumber(page[2][i + 1]) ~= schedule[NEXT_AT] then setDue(queue, name, schedule[NEXT_AT]) end
  schedule[VALUE] = ''
  found[#found + 1] = { queue, name, schedule }
end
return reply({ page[1], found })
