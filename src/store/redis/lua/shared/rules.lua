-- How a run goes from state to state. Whenever one leaves its queue, the next of its group moves up, and
-- then its successor does.
local MAX_DUE = 500

local function isOnLastAttempt(run) return run[ATTEMPTS] >= run[MAX_ATTEMPTS] and not isDeadQueue(run[QUEUE]) end

local function countHeld(run, sign)
  if call('HINCRBY', P .. 'held', run[QUEUE], text(sign * run[COUNT])) <= 0 then call('HDEL', P .. 'held', run[QUEUE]) end
end

-- A push has found no room. Pulls that are gathering the queue's messages look again, and hand them over.
local function crowd(queue)
  if heldOf(queue) == 0 then return end
  call('SET', P .. 'crowded', '1', 'EX', '10')
  call('SET', P .. 'crowded:' .. queue, '1', 'EX', '10')
  wasCrowded = true
  wakeWaiters(queue)
end

local function setSuccessor(holderId, id)
  local holder = load(holderId)
  set(holder, SUCCESSOR, id)
  save(holder)
end

local function listFormerKey(run)
  write(ZADD, P .. 'former:' .. run[QUEUE], '0', underName(run[FORMER_KEY], run[DIED], run[ID]))
end

local function unlistFormerKey(run)
  write(ZREM, P .. 'former:' .. run[QUEUE], underName(run[FORMER_KEY], run[DIED], run[ID]))
end

-- Gives a key to its successor.
local function succeed(id)
  local run = load(id)
  detach(run)
  run[HOLDER] = false
  write(HSET, keysOf[run[QUEUE]].keys, run[KEY], id)
  if run[DUE] > now then return attach(run) end
  run[DUE] = now
  enqueue(run, run[FRONT])
end

-- Ends all that ties a detached run to its queue. One that is done gives the `attempt` on which it was.
local function leave(run, attempt)
  if run[JOINED] then passTurn(run) end
  if run[FORMER_KEY] then unlistFormerKey(run) end
  if run[HOLDER] then
    setSuccessor(run[HOLDER], false)
  elseif run[SUCCESSOR] then
    succeed(run[SUCCESSOR])
  elseif run[KEY] then
    write(HDEL, keysOf[run[QUEUE]].keys, run[KEY])
    if attempt and run[KEEP] then write(HSET, P .. 'done:' .. run[QUEUE], run[KEY], recordOf(run, attempt)) end
  end
end

-- Forgets a detached run, and counts it in a total if one is named.
local function remove(run, total)
  leave(run, total == 'pulled' and run[ATTEMPTS] + 1)
  saved[run[ID]] = false
  write(HDEL, META, run[ID])
  write(HDEL, BODIES, run[ID])
  if total then add(run[QUEUE], total, run[COUNT]) end
end

local function drop(run, total)
  detach(run)
  remove(run, total)
end

-- Hands a detached run to the back of another queue, where it has `key` or can be found by `formerKey`.
local function move(run, queue, key, formerKey)
  leave(run)
  local keep = (key or formerKey) and run[KEEP]
  for field = #run, JOINED, -1 do run[field] = nil end
  if keep then set(run, KEEP, keep) end
  run[QUEUE], run[KEY], run[DUE] = queue, key or false, now
  set(run, ENTERED, now)
  if key then write(HSET, keysOf[queue].keys, key, run[ID]) end
  if formerKey then
    set(run, FORMER_KEY, formerKey)
    run[DIED] = claim(1)
    listFormerKey(run)
  end
  enqueue(run, false)
end

-- Sends a detached dead letter back, to begin afresh.
local function revive(run, queue, key)
  run[ATTEMPTS], run[ERROR], run[EXPIRES], run[FAILED], run[STACK] = 0, false, false, false, false
  move(run, queue, key)
end

-- The same for several. One with a keep gets its key back if that is free.
local function redrive(runs, queue)
  -- The keys that this script gives out are written only at its end.
  local given = {}
  for _, run in ipairs(runs) do
    local key = run[KEEP] and run[FORMER_KEY]
    local getsKey = key and not given[key] and claimFormerKey(queue, key)
    if getsKey then given[key] = true end
    revive(run, queue, getsKey and key)
  end
end

-- Ends leases without success. The runs keep their order, wherever they go.
local function release(runs, outcome, delay, reason, stack)
  local returning = {}
  for _, run in ipairs(runs) do
    detach(run)
    run[NONCE] = false
    if reason then run[ERROR], run[FAILED], run[STACK] = reason, now, stack or false end
    if outcome == 'refund' then run[ATTEMPTS] = run[ATTEMPTS] - 1 else run[EXPIRES] = false end
    if (outcome == 'dead' and not isDeadQueue(run[QUEUE])) or (outcome == 'retry' and isOnLastAttempt(run)) then
      add(run[QUEUE], 'dead', 1)
      move(run, run[QUEUE] .. '.dead', false, run[KEY])
    elseif run[SUCCESSOR] then
      remove(run)
    else
      if outcome ~= 'refund' then add(run[QUEUE], 'retried', 1) end
      if delay == 0 then
        returning[#returning + 1], run[DUE] = run, now
      else
        run[STATE], run[DUE] = 'delayed', now + delay
        attach(run, true)
      end
    end
  end
  for i = #returning, 1, -1 do enqueue(returning[i], returning[i][FRONT]) end
end

-- Puts a held run back in its place, unless it has been replaced.
local function unhold(run)
  detach(run)
  countHeld(run, -1)
  run[STATE], run[NONCE], run[DUE] = 'ready', false, math.min(run[MAX_ATTEMPTS], now)
  wakeWaiters(run[QUEUE])
  if isExpired(run) then remove(run, 'expired') elseif run[SUCCESSOR] then remove(run) else putBack(run) end
end

-- Applies a run's timer.
local function wake(run)
  if isHeld(run) then return unhold(run) end
  if run[STATE] == 'leased' then return release({ run }, 'retry', 0, 'the lease expired') end
  if isExpired(run) then return drop(run, 'expired') end
  detach(run)
  -- A ready run gets here if its queue's retention has grown.
  if run[STATE] == 'ready' then attach(run) else enqueue(run, run[FRONT]) end
end

-- Applies the timers that are due. If they or the pauses that have ended are many, or a new retention has yet to
-- reach every run, it applies none unless it `must`, and then only the first.
local function advance(must)
  repeat
    hasSetOverdue = false
    local count = call('ZCOUNT', TIMERS, '-inf', text(now))
    isBehind = count > MAX_DUE or (isConfigured and (layout == '3' and endPauses() or call('EXISTS', P .. 'retiming') == 1))
    if count == 0 or (isBehind and not must) then return end
    local ids = call('ZRANGE', TIMERS, 0, math.min(count, MAX_DUE) - 1)
    for i = 1, #ids do ids[i] = sub(ids[i], -16) end
    for i, stored in ipairs(read(META, ids)) do
      local run = load(ids[i], stored)
      if run then wake(run) end
    end
    flush()
  until isBehind or not hasSetOverdue
end
