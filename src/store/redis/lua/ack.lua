-- ARGV[3..]: id and nonce of each lease. Returns the numbers of the stale ones.
if not begin() then return finish('again') end
local runs, stale = leasesFrom(3, true)
local ids, timers = {}, {}
for i, run in ipairs(runs) do
  ids[i], timers[i] = run[ID], run[TIMER]
  freeKey(run)
  add(run[QUEUE], 'leased', -1)
  add(run[QUEUE], 'bytes', -run[BYTES])
  add(run[QUEUE], 'acked', 1)
end
if #ids > 0 then
  call('HDEL', META, unpack(ids))
  call('HDEL', BODIES, unpack(ids))
  call('ZREM', TIMERS, unpack(timers))
end
return finish(stale)
