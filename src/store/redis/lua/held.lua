-- ARGV[3..]: the ids and the nonces of held runs, what to do, and the length of a hold.
-- "renew" restarts their time, "return" puts them back in their places, "remove" removes them, and
-- "deliver" removes them only if all are still held and their queue is not paused.
-- Returns how many were held no longer, or -1 for a pause.
allowWhenFull()
local action = ARGV[5]
local runs, stale = leasesOf(cjson.decode(ARGV[3]), cjson.decode(ARGV[4]))
if action == 'deliver' and #stale > 0 then return finish(#stale) end
local queue, pulled = runs[1] and runs[1][QUEUE], 0
if action == 'deliver' and isConfigured and pauseOf(settingsOf(queue)) then return finish(-1) end
if queue and action ~= 'renew' then call('DEL', P .. 'crowded:' .. queue) end
for _, run in ipairs(runs) do
  if action == 'renew' then
    run[DUE] = now + ARGV[6]
    write(ZADD, TIMERS, text(run[DUE]), run[TIMER])
    save(run)
  elseif action == 'return' then
    unhold(run)
  else
    countHeld(run, -1)
    drop(run, 'pulled')
    pulled = pulled + run[COUNT]
  end
end
if pulled > 0 and isConfigured and settingsOf(queue).rate then
  noteDeliveries(queue, settingsOf(queue).rate, pulled)
  -- Waiters look again, and so learn how long they must wait.
  woken[queue] = true
end
return finish(#stale)
