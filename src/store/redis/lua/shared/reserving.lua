-- Leases messages.
local FIRST_DELIVERY_BYTES = 800

local function isLeftToNextScript() return runsLeft <= 0 or bytesLeft <= 0 or (isBehind and ARGV[1] ~= '1') end

-- Says for `takeReady` how many of a run's messages a worker may have, and notes in `terms` if memory has held one back.
-- A suspect is one whose leases keep running out. A last attempt must have a slot. So must any under a
-- limit, where fetching ahead would take other workers' share and bunch the starts.
local function judge(terms, run, taken, most)
  local isLast, slots = run[ATTEMPTS] + 1 >= terms.maxAttempts and not isDeadQueue(run[QUEUE]), terms.slots
  if run[ERROR] == 'the lease expired' and run[ATTEMPTS] > 0 and (run[ATTEMPTS] > 1 or isLast) then
    if terms.postponement then
      detach(run)
      run[STATE], run[DUE] = 'delayed', now + terms.postponement
      attach(run, true)
      return false
    end
    if slots then return 0 end
  end
  if terms.firstDeliveries and not run[ERROR] then
    most, terms.isHeldBack = math.min(most, terms.firstDeliveries - taken), terms.firstDeliveries <= taken
  end
  return math.max(slots and (isLast or terms.isLimited) and math.min(most, slots - taken) or most, 0)
end

-- Does what `attach` would for each message, but wakes nobody. The body of `part` is not stored yet.
-- Returns the list of the runs, and then the number of messages.
local function lease(runs, bodies, part, front, due, nonce, maxAttempts)
  local taken, dueText, count, bytes = {}, text(due), 0, 0
  for _, run in ipairs(runs) do count, bytes = count + run[COUNT], bytes + run[BYTES] end
  local order = claim(count)
  for i, run in ipairs(runs) do
    local body, total, firstId = bodies[i], run[COUNT], tonumber(run[ID])
    run[STATE], run[FRONT], run[DUE], run[NONCE], run[COUNT] = 'leased', front, due, nonce, 1
    run[ATTEMPTS], run[MAX_ATTEMPTS] = run[ATTEMPTS] + 1, maxAttempts
    addLeased(taken, i, run, body)
    -- Each message becomes a run of its own.
    local ends = (total > 1 or run == part) and endsOf(body, total)
    local returning = not isOnLastAttempt(run)
    for step = 1, total do
      if ends then
        local at = front and step or total + 1 - step
        run[ID], run[BYTES] = text(firstId + at - 1), ends[at] - ends[at - 1] - 1
        write(HSET, BODIES, run[ID], sub(body, ends[at - 1] + 1, ends[at]))
      end
      run[TIMER], order = sortable(order, returning) .. run[ID], order + 1
      write(ZADD, TIMERS, dueText, run[TIMER])
      if listsLeases then listLease(run) end
      write(HSET, META, run[ID], encode(run))
    end
  end
  add(runs[1][QUEUE], 'leased', count)
  add(runs[1][QUEUE], 'bytes', bytes)
  runsLeft, bytesLeft = runsLeft - count, bytesLeft - bytes
  return taken, count
end

-- `steps.lua` describes the arguments and the result.
local function reserve(queue, front, count, room, atLeastOne, waits, leaseTime, maxAttempts, nonce, slots, postponement, ceiling)
  if isLeftToNextScript() then return 'again' end
  local settings = isConfigured and settingsOf(queue) or {}
  if isConfigured and pauseOf(settings) then return { 'paused', pauseOf(settings), {} } end

  local terms = { maxAttempts = maxAttempts, slots = slots, postponement = postponement, isLimited = settings.rate or settings.concurrency }
  local permitted, rateAllowsIn, level, scale, maxmemory = FAR, nil, nil, nil, nil
  if isFull then level, scale, maxmemory = memoryLevel(queue) end
  if level then terms.firstDeliveries = math.floor((ceiling - level) * scale / FIRST_DELIVERY_BYTES) end
  if terms.isLimited then permitted, rateAllowsIn = permittedOf(queue, settings.rate, settings.concurrency) end
  local runs, bodies, why, part = takeReady(queue, front, count, room, atLeastOne, permitted, false, (slots or level or postponement) and judge, terms)
  if why == 'behind' and #runs == 0 then return 'again' end
  if terms.isHeldBack then why = 'full' elseif why == 'empty' and isCrowded(queue, isFull) then why = 'limited' end

  local result
  if #runs == 0 then
    if why == 'empty' and waits and isPushComing(queue) then return LATER end
    result = { why, watch(queue, why, rateAllowsIn), runs }
  else
    local taken, leased = lease(runs, bodies, part, front, now + leaseTime, nonce, maxAttempts)
    if settings.rate then
      noteDeliveries(queue, settings.rate, leased)
      -- A further script of this request would count its deliveries at the time of this one.
      if why == 'bound' or leased == MAX_LEASES then why = 'refused' end
    end
    noteLeases(queue, leaseTime, why)
    result = { why, -1, taken }
  end
  -- Its next script must come before the reserves that are behind it.
  if why == 'bound' then runsLeft = 0 end
  if level then result[4], result[5], result[6] = level * 1000000, maxmemory, countOf(queue, 'leased') - heldOf(queue) end
  return result
end
