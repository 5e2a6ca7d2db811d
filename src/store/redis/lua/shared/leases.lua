-- Finds the leases that a request names, and removes them.

-- The rule of `queue-scope.ts`.
local function isInScope(queue, patterns)
  for _, pattern in ipairs(patterns) do
    if queue == pattern or (sub(pattern, -1) == '*' and sub(queue, 1, #pattern - 1) .. '*' == pattern) then return true end
  end
  return isDeadQueue(queue) and isInScope(sub(queue, 1, -6), patterns)
end

-- Takes lists of ids and of nonces. Returns the live leases, and the numbers of the stale pairs.
-- With `patterns`, a lease of a queue that they do not cover is stale.
-- A lease that is named again is stale, unless it `mayRepeat`: then it stands where it was named last.
local function leasesOf(ids, nonces, patterns, mayRepeat)
  local runs, stale, seen, covered = {}, {}, {}, nil
  local stored = read(META, ids)
  for i = 1, #ids do
    local run, earlier = stored[i] and decode(stored[i]), seen[ids[i]]
    if run and patterns and run[QUEUE] ~= covered then
      if isInScope(run[QUEUE], patterns) then covered = run[QUEUE] else run = nil end
    end
    -- A lease is over at its time, even if its timer is yet to be applied.
    if not run or run[NONCE] ~= nonces[i] or (run[DUE] <= now and not isHeld(run)) or (earlier and not mayRepeat) then
      stale[#stale + 1] = i - 1
    else
      if earlier then
        for at = #runs, 1, -1 do if runs[at] == earlier then table.remove(runs, at) end end
      end
      runs[#runs + 1], seen[ids[i]] = run, run
    end
  end
  return runs, stale
end

-- Forgets leases that have been acknowledged. Every job ends here, so this does what `drop` would in fewer steps.
local function removeLeases(runs)
  if #runs == 0 then return end
  local ids, timers = {}, {}
  for i, run in ipairs(runs) do
    local change = changes[run[QUEUE]]
    ids[i], timers[i] = run[ID], run[TIMER]
    change.leased, change.bytes, change.acked = (change.leased or 0) - 1, (change.bytes or 0) - run[BYTES], (change.acked or 0) + 1
  end
  call('HDEL', META, unpack(ids))
  call('HDEL', BODIES, unpack(ids))
  call('ZREM', TIMERS, unpack(timers))
end
