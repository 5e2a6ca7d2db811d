-- ARGV[3..]: queue, end, priority, delay, ttl or "", then for each run: count, key or "", body.
-- The first write takes memory, so a full Redis refuses the whole push.
local queue, front, delay, ttl = ARGV[3], ARGV[4] == 'front', tonumber(ARGV[6]), tonumber(ARGV[7])
local total = 0
for i = 8, #ARGV, 3 do total = total + ARGV[i] end
local id = claim(total)
advance()
for i = 8, #ARGV, 3 do
  local count, key, body = tonumber(ARGV[i]), ARGV[i + 1] ~= '' and ARGV[i + 1], ARGV[i + 2]
  if not key or call('SADD', P .. 'keys:' .. queue, key) == 1 then
    call('HSET', BODIES, text(id), body)
    attach({
      text(id), queue, delay > 0 and 'delayed' or 'ready', count, #body - count, tonumber(ARGV[5]), false, front,
      now, now + delay, ttl and now + ttl or false, 0, 0, key, false, false, false,
    })
    add(queue, 'pushed', count)
    id = id + count
  end
end
return finish(0)
