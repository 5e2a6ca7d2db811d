-- Puts a run into the lists, count and timer of its state, and takes it out again. The rules say when.

-- When a run that is not leased is dropped: for its time to live or, if it is ready, for its queue's retention.
local function expiryOf(run)
  local at = run[ATTEMPTS] == 0 and run[EXPIRES]
  local retention = isConfigured and run[STATE] == 'ready' and settingsOf(run[QUEUE]).retentionMs
  return retention and math.min(at or FAR, (run[ENTERED] or run[PUSHED]) + retention * 1000) or at
end

local function isExpired(run) return (expiryOf(run) or FAR) <= now end

-- When a ready run became so. An earlier version leaves there the end of its last lease.
local function readyAtOf(run) return math.min(run[DUE], now) end

-- When a run's timer is due, if it needs one. A successor's delay ends only with the lease before it.
local function timeOf(run)
  if run[STATE] == 'leased' then return run[DUE] end
  if run[STATE] == 'ready' or run[HOLDER] then return expiryOf(run) end
  return math.min(run[DUE], expiryOf(run) or FAR)
end

-- A member of a list that is sorted by a user's text. The length keeps one text from being the start of another.
local function underName(name, order, id) return #name .. ':' .. name .. (order and text(order) .. id or '') end

-- A message behind its group's first is in the ready list, with a rank that no priority has.
local function isBehindFirst(run) return sub(run[PLACE], 1, 1) == '9' end

local function tally(run, sign)
  local change, state = changes[run[QUEUE]], run[STATE]
  change[state], change.bytes = (change[state] or 0) + sign * run[COUNT], (change.bytes or 0) + sign * run[BYTES]
end

local function listLease(run)
  set(run, IS_LISTED, true)
  write(ZADD, P .. 'leased:' .. run[QUEUE], '0', run[ID])
end

-- Whether a timer has been set that is due already.
local hasSetOverdue = false

-- A ready run with no place gets the outermost at its end. Of runs due together, those `returning` to
-- the head of their queue come last first, which leaves them in order. `tie` overrides that order.
local function attach(run, returning, tie)
  local queue, state, id = run[QUEUE], run[STATE], run[ID]
  local keys = keysOf[queue]
  if state == 'ready' then
    run[PLACE] = run[PLACE] or rankOf(run[PRIORITY]) .. sortable(claim(1), run[FRONT])
    write(ZADD, keys.ready, '0', run[PLACE] .. id)
    if keys.newest then write(ZADD, keys.newest, '0', sub(run[PLACE], 11) .. id) end
  elseif state == 'delayed' then
    write(ZADD, keys.delayed, text(run[DUE]), id)
  elseif listsLeases and not isHeld(run) then
    listLease(run)
  end
  if run[JOINED] and state == 'ready' and isBehindFirst(run) then
    write(ZADD, P .. 'behind:' .. queue, '0', underName(run[GROUP], run[JOINED], id))
  else
    woken[queue] = state == 'delayed' and 'timer' or woken[queue] or true
  end
  local at = (state ~= 'ready' or run[EXPIRES] or isConfigured) and timeOf(run)
  run[TIMER] = at and (tie or sortable(claim(1), returning)) .. id or false
  if at then
    write(ZADD, TIMERS, text(at), run[TIMER])
    hasSetOverdue = hasSetOverdue or at <= now
  end
  tally(run, 1)
  save(run)
end

local function detach(run)
  local queue, state, id = run[QUEUE], run[STATE], run[ID]
  local keys = keysOf[queue]
  if saved[id] then flush() end
  if state == 'ready' then
    write(ZREM, keys.ready, run[PLACE] .. id)
    if keys.newest then write(ZREM, keys.newest, sub(run[PLACE], 11) .. id) end
    if run[JOINED] and isBehindFirst(run) then write(ZREM, P .. 'behind:' .. queue, underName(run[GROUP], run[JOINED], id)) end
  elseif state == 'delayed' then
    write(ZREM, keys.delayed, id)
  elseif run[IS_LISTED] then
    run[IS_LISTED] = false
    write(ZREM, P .. 'leased:' .. queue, id)
  end
  if run[TIMER] then write(ZREM, TIMERS, run[TIMER]) end
  tally(run, -1)
end
