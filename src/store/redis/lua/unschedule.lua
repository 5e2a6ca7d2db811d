-- ARGV[3..]: queue, name. Returns 1 if there was such a schedule, and otherwise 0.
local queue, name = ARGV[3], ARGV[4]
local schedule = scheduleOf(queue, name)
if not schedule then return reply(0) end
call('HDEL', P .. 'schedules:' .. queue, name)
call('ZREM', TICKS, queue .. '\n' .. name)
setFailing(queue, name, nil)
if call('HINCRBY', P .. 'scheduled', queue, text(-#schedule[VALUE])) == 0 then call('HDEL', P .. 'scheduled', queue) end
return reply(1)
