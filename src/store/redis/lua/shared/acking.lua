-- Ends leases with success. Returns the numbers of the stale ones.
-- Every job ends here, so this does what `drop` would in fewer steps.
local function ack(named, nonces)
  local runs, stale = leasesOf(named, nonces)
  local ids, timers = {}, {}
  for i = 1, #runs do
    local run = runs[i]
    local queue = run[QUEUE]
    local change = changes[queue]
    ids[i], timers[i] = run[ID], run[TIMER]
    change.leased, change.bytes, change.acked = (change.leased or 0) - 1, (change.bytes or 0) - run[BYTES], (change.acked or 0) + 1
    if run[IS_LISTED] then write(ZREM, P .. 'leased:' .. queue, run[ID]) end
    if run[KEY] or #run > ENTERED then leave(run) end
    -- `finish` sees no slot come free if an earlier step has taken one.
    if isConfigured and settingsOf(queue).concurrency then wakeWaiters(queue) end
  end
  if #ids > 0 then
    call('HDEL', META, unpack(ids))
    call('HDEL', BODIES, unpack(ids))
    call('ZREM', TIMERS, unpack(timers))
  end
  return stale
end
