-- Runs the steps that were not plain, and all after the first of those. Returns the result of each step.

local function pushStep(queue, count, front, replaces, separate, terms, needsLayout3, reports)
  local report = reports and {}
  -- A full Redis lets a script go on once it has written, so it is `push` that refuses.
  local refused = push(queue, not isFull and claim(count), front, replaces, separate, terms, ARGV, skipped, needsLayout3, report) or {}
  return report and { refused, report } or refused
end

local function ack(ids, nonces, patterns)
  local runs, stale = leasesOf(ids, nonces, patterns)
  for _, run in ipairs(runs) do
    local queue = run[QUEUE]
    if run[IS_LISTED] then write(ZREM, P .. 'leased:' .. queue, run[ID]) end
    if run[KEY] or #run > ENTERED then leave(run, run[ATTEMPTS]) end
    -- `finish` sees no slot come free if an earlier step has taken one.
    if isConfigured and settingsOf(queue).concurrency then wakeWaiters(queue) end
  end
  removeLeases(runs)
  return stale
end

if not isPlain then advance() end
runSteps({ pushStep, ack, reserve, pull }, endStep)
return finish(results)
