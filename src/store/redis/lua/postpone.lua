-- ARGV[3..]: queue, name, timing and time of a schedule whose tick was refused, a pause in milliseconds, and the reason.
-- It keeps its time, but is not offered as due until the pause is over.
allowWhenFull()
local queue, name, schedule, nowMs = ARGV[3], ARGV[4], unchangedSchedule(), math.floor(now / 1000)
if not schedule then return reply(0) end
local last = lastTickOf(queue, name, schedule)
-- Its message may be large, so it is not written again at each try.
if not last or last[REASON] ~= ARGV[8] then saveSchedule(queue, name, schedule, { 0, nowMs, 'refused', ARGV[8] }) end
setDue(queue, name, nowMs + ARGV[7])
return reply(0)
