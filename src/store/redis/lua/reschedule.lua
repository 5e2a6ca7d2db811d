-- ARGV[3..]: queue, name, timing and time of a schedule, its new time, and what to tell the servers.
allowWhenFull()
local schedule = unchangedSchedule()
if not schedule then return reply(0) end
local last = lastTickOf(ARGV[3], ARGV[4], schedule)
schedule[NEXT_AT] = tonumber(ARGV[7])
saveSchedule(ARGV[3], ARGV[4], schedule, last)
announce(ARGV[8])
return reply(1)
