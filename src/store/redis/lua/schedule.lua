-- ARGV[3..]: queue, name, timing, next time, value, options, the most schedules of a shard, the most bytes
-- of a queue's values, what to tell the servers, and the latest time that may be kept.
-- Returns 0 if there is no room, and otherwise 1.
local queue, name, wanted = ARGV[3], ARGV[4], { ARGV[5], tonumber(ARGV[6]), ARGV[7], ARGV[8] }
local old = scheduleOf(queue, name)
if old and old[TIMING] == wanted[TIMING] and old[NEXT_AT] <= tonumber(ARGV[12]) then
  if old[VALUE] == wanted[VALUE] and old[OPTIONS] == wanted[OPTIONS] then return reply(1) end
  wanted[NEXT_AT] = old[NEXT_AT]
end
local bytes = (call('HGET', P .. 'scheduled', queue) or 0) + #wanted[VALUE] - (old and #old[VALUE] or 0)
if bytes > tonumber(ARGV[10]) or (not old and call('ZCARD', TICKS) >= tonumber(ARGV[9])) then return reply(0) end
local soonest = call('ZRANGE', TICKS, '0', '0', 'WITHSCORES')[2]
saveSchedule(queue, name, wanted, old and old[TIMING] == wanted[TIMING] and lastTickOf(queue, name, old))
call('HSET', P .. 'scheduled', queue, text(bytes))
-- Otherwise every server will look at this shard in time anyway.
if not soonest or wanted[NEXT_AT] < tonumber(soonest) then announce(ARGV[11]) end
return reply(1)
