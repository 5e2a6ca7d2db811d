-- ARGV[3]: how many schedules are wanted. Returns the milliseconds until the first that it leaves out is due,
-- or `false` if there is none, and those that are due, each as its queue, name and fields.
local MAX_BYTES = 1048576
-- Every server runs this on every shard now and then, so an untouched queue also drops what has expired.
allowWhenFull()
advance()
if layout == '3' then
  notify({ HAS_LAYOUT_3 })
  notifyOfSweep()
end
local most, nowMs, found, bytes = tonumber(ARGV[3]), math.floor(now / 1000), {}, 0
local ticks = call('ZRANGE', TICKS, 0, most, 'WITHSCORES')
for i = 1, #ticks, 2 do
  local dueIn = ticks[i + 1] - nowMs
  if dueIn > 0 or #found == most or bytes > MAX_BYTES then return finish({ dueIn, found }) end
  local queue, name, schedule = scheduleOfTick(ticks[i])
  found[#found + 1], bytes = { queue, name, schedule }, bytes + #schedule[VALUE]
end
return finish({ false, found })
