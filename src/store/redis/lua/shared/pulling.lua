-- Removes messages for a pull, or holds them. `steps.lua` describes the arguments and the result.
-- They are also held if there is more to take than one script may, and under a rate, which counts only what is delivered.
local hasHeld = {}

local function pull(queue, front, count, room, atLeastOne, waits, follows, holdWhen, nonce, holdTime)
  -- The pull before it has yet to count against the rate, or may want more.
  if isLeftToNextScript() or (follows and hasHeld[queue]) then return 'again' end
  local settings, taken = isConfigured and settingsOf(queue) or {}, {}
  if isConfigured and pauseOf(settings) then return { 'paused', pauseOf(settings), taken } end
  local permitted, rateAllowsIn = FAR, nil
  if settings.rate then permitted, rateAllowsIn = permittedOf(queue, settings.rate) end
  local runs, bodies, why, part = takeReady(queue, front, count, room, atLeastOne, permitted, true)
  if why == 'behind' then
    if #runs == 0 then return 'again' end
    why = 'bound'
  end
  local holds = settings.rate or why == 'bound' or holdWhen == 'always' or (holdWhen == 'short' and why == 'empty')
  for i, run in ipairs(runs) do
    runsLeft, bytesLeft = runsLeft - 1, bytesLeft - run[BYTES]
    if holds then
      if run == part then write(HSET, BODIES, run[ID], bodies[i]) end
      -- A hold has no last attempt, so that field keeps when the run became ready.
      run[STATE], run[NONCE], run[DUE], run[MAX_ATTEMPTS] = 'leased', nonce, now + holdTime, readyAtOf(run)
      countHeld(run, 1)
      attach(run, true)
      hasHeld[queue] = true
    else
      remove(run, 'pulled')
    end
    taken[i * 3 - 2], taken[i * 3 - 1], taken[i * 3] = holds and run[ID] or encode(run), holds and nonce or '', bodies[i]
  end
  if why == 'bound' then runsLeft = 0 end
  if why == 'empty' and isCrowded(queue, isFull) then why = 'limited' end
  if #runs == 0 and why == 'empty' and waits and isPushComing(queue) then return LATER end
  return { why, watch(queue, why, rateAllowsIn), taken, settings.maxLength and 1 or 0 }
end
