-- KEYS[1] is the hash of waiters here. ARGV[3..]: this server's name, and its waiters as JSON or "".
-- Returns the JSON of the other servers that have reported in the last five seconds.
call('HDEL', P, ARGV[3])
local others, all = {}, call('HGETALL', P)
for i = 1, #all, 2 do
  if math.abs(now - sub(all[i + 1], 1, 16)) < 5000000 then others[#others + 1] = sub(all[i + 1], 17) else call('HDEL', P, all[i]) end
end
if ARGV[4] ~= '' then call('HSET', P, ARGV[3], format('%016d', now) .. ARGV[4]) end
return reply(others)
