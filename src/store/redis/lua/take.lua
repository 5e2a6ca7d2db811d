-- ARGV[3..]: queue, end, count, bytes, "1" to take at least one; when to hold the messages and not
-- remove them ("always", "short" if the queue runs out, or ""); the nonce and the length of a hold.
-- They are also held if there is more to take than one script may, and under a rate, which counts only
-- what is delivered.
-- Returns why it stopped, the time to the next timer, and in one list three things for each run: its id
-- and nonce if it is held, or else its packed fields and "", and then its body. Last comes 1 if the queue has a `maxLength`.
local isFull = isRedisFull()
if not begin() then return finish('again') end
local queue, front, taken = ARGV[3], ARGV[4] == 'front', {}
local settings = isConfigured and settingsOf(queue) or {}
if settings.paused then return finish({ 'paused', -1, taken }) end
local permitted, rateAllowsIn = FAR, nil
if settings.rate then permitted, rateAllowsIn = permittedOf(queue, settings.rate) end
local runs, bodies, why, part = takeReady(queue, front, tonumber(ARGV[5]), tonumber(ARGV[6]), ARGV[7] == '1', permitted, true)
if why == 'behind' then
  if #runs == 0 then return finish('again') end
  why = 'bound'
end
local holds = settings.rate or why == 'bound' or ARGV[8] == 'always' or (ARGV[8] == 'short' and why == 'empty')
for i, run in ipairs(runs) do
  if holds then
    if run == part then write(HSET, BODIES, run[ID], bodies[i]) end
    -- A hold has no last attempt, so that field keeps when the run became ready.
    run[STATE], run[NONCE], run[DUE], run[MAX_ATTEMPTS] = 'leased', ARGV[9], now + ARGV[10], readyAtOf(run)
    countHeld(run, 1)
    attach(run, true)
  else
    remove(run, 'pulled')
  end
  taken[i * 3 - 2], taken[i * 3 - 1], taken[i * 3] = holds and run[ID] or encode(run), holds and ARGV[9] or '', bodies[i]
end
if why == 'empty' and isCrowded(queue, isFull) then why = 'limited' end
return finish({ why, watch(queue, why, rateAllowsIn), taken, settings.maxLength and 1 or 0 })
