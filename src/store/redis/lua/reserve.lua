-- ARGV[3..]: queue, end, count (at most 1000), bytes, "1" to take at least one, lease, max attempts, nonce,
-- the worker's free slots or "", how long to put suspects off or "", and the level of memory up to which first deliveries are made.
-- Returns why it stopped, the time to the next timer, and in one list the id, attempt and body of each run.
-- If Redis is full, its level in millionths, its `maxmemory` and the queue's leases follow.
local FIRST_DELIVERY_BYTES = 800
local isFull = isRedisFull()
if not begin() then return finish('again') end
local queue, front, count, due = ARGV[3], ARGV[4] == 'front', tonumber(ARGV[5]), now + ARGV[8]
local maxAttempts, nonce, slots, postponement = tonumber(ARGV[9]), ARGV[10], tonumber(ARGV[11]), tonumber(ARGV[12])
local settings = isConfigured and settingsOf(queue) or {}
local isLimited = settings.rate or settings.concurrency
if settings.paused then return finish({ 'paused', -1, {} }) end

local level, scale, maxmemory, isHeldBack
if isFull then level, scale, maxmemory = memoryLevel(queue) end
local firstDeliveries = level and math.floor((ARGV[13] - level) * scale / FIRST_DELIVERY_BYTES)

-- A suspect is one whose leases keep running out. A last attempt must have a slot. So must any under a
-- limit, where fetching ahead would take other workers' share and bunch the starts.
local function mostOf(run, taken, most)
  local isLast = run[ATTEMPTS] + 1 >= maxAttempts and not isDeadQueue(queue)
  if run[ERROR] == 'the lease expired' and run[ATTEMPTS] > 0 and (run[ATTEMPTS] > 1 or isLast) then
    if postponement then
      detach(run)
      run[STATE], run[DUE] = 'delayed', now + postponement
      attach(run, true)
      return false
    end
    if slots then return 0 end
  end
  if level and not run[ERROR] then most, isHeldBack = math.min(most, firstDeliveries - taken), firstDeliveries <= taken end
  return math.max(slots and (isLast or isLimited) and math.min(most, slots - taken) or most, 0)
end

local permitted, rateAllowsIn = FAR, nil
if isLimited then permitted, rateAllowsIn = permittedOf(queue, settings.rate, settings.concurrency) end
local runs, bodies, why, part = takeReady(queue, front, count, tonumber(ARGV[6]), ARGV[7] == '1', permitted, false, (slots or level or postponement) and mostOf)
if why == 'behind' and #runs == 0 then return finish('again') end
if isHeldBack then why = 'full' elseif why == 'empty' and isCrowded(queue, isFull) then why = 'limited' end
local taken, dueText, order, leased, bytes = {}, text(due), #runs > 0 and claim(count), 0, 0

-- Does what `attach` would, but wakes nobody.
local function lease(run, returning)
  run[TIMER], order = sortable(order, returning) .. run[ID], order + 1
  write(ZADD, TIMERS, dueText, run[TIMER])
  if listsLeases then listLease(run) end
  write(HSET, META, run[ID], encode(run))
end

for i, run in ipairs(runs) do
  local body, total = bodies[i], run[COUNT]
  leased, bytes = leased + total, bytes + run[BYTES]
  run[STATE], run[FRONT], run[DUE], run[NONCE], run[COUNT] = 'leased', front, due, nonce, 1
  run[ATTEMPTS], run[MAX_ATTEMPTS] = run[ATTEMPTS] + 1, maxAttempts
  taken[i * 3 - 2], taken[i * 3 - 1], taken[i * 3] = run[ID], run[ATTEMPTS], body
  local returning = not isOnLastAttempt(run)
  if total == 1 and run ~= part then
    lease(run, returning)
  else
    -- Each message becomes a run of its own.
    local firstId, ends = tonumber(run[ID]), endsOf(body, total)
    for step = 1, total do
      local at = front and step or total + 1 - step
      run[ID], run[BYTES] = text(firstId + at - 1), ends[at] - ends[at - 1] - 1
      write(HSET, BODIES, run[ID], sub(body, ends[at - 1] + 1, ends[at]))
      lease(run, returning)
    end
  end
end
if leased > 0 then
  add(queue, 'leased', leased)
  add(queue, 'bytes', bytes)
end
if leased > 0 and settings.rate then
  noteDeliveries(queue, settings.rate, leased)
  -- A further script of this request would count its deliveries at the time of this one.
  if why == 'bound' or leased == 1000 then why = 'refused' end
end
local result = { why, watch(queue, why, rateAllowsIn), taken }
if level then result[4], result[5], result[6] = level * 1000000, maxmemory, countOf(queue, 'leased') - heldOf(queue) end
return finish(result)
