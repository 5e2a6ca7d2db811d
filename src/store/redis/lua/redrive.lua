-- ARGV[3..]: queue, count. Moves a bounded number of dead letters; returns how many, and how many are left.
if not begin() then return finish('again') end
local queue, count = ARGV[3], 0
local dead = queue .. '.dead'
takeReady(dead, true, tonumber(ARGV[4]), FAR, true, function(run, body, isSplit)
  if isSplit then call('HSET', BODIES, run[ID], body) end
  run[ATTEMPTS], run[ERROR], run[EXPIRES] = 0, false, false
  move(run, queue)
  count = count + run[COUNT]
end)
return finish({ count, (call('HGET', P .. 'counts:' .. dead, 'ready') or 0) + ((changes[dead] or {}).ready or 0) })
