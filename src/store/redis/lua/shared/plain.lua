-- Most steps need few of the rules, whose functions cost more to build than such a step does to run. So these are
-- tried first, and leave what the rules would. Each returns nothing, before it writes, unless its case is plain.
local MAX_PLAIN_RUNS = 128

-- Messages for the back of the line, with at most a priority, a key and its keep.
local function pushPlain(queue, count, front, replaces, _, terms, needsLayout3, reports)
  if front or replaces or #terms > MAX_PLAIN_RUNS * TERMS or isDeadQueue(queue) then return nil end
  local keys, idOfKey, keysKey = {}, {}, P .. 'keys:' .. queue
  for at = 1, #terms, TERMS do
    if terms[at + 2] > 0 or terms[at + 3] or terms[at + 5] or (terms[at + 6] or 0) < 0 then return nil end
    keys[#keys + 1] = terms[at + 4] or nil
  end
  for i, holder in ipairs(read(keysKey, keys)) do idOfKey[keys[i]] = holder end
  if layout == '3' then addDoneKeys(queue, keys, idOfKey) end

  local id = claim(count + #terms / TERMS)
  local firstId, order, bytes, size, metas, bodies, members, holders = id, id + count, 0, 0, {}, {}, {}, {}
  local report = reports and {}
  for i = 1, #terms / TERMS do
    local length, priority, _, _, key, _, keep = unpack(terms, (i - 1) * TERMS + 1, i * TERMS)
    if report then report[i] = idOfKey[key] and -idOfKey[key] or id end
    if not idOfKey[key] then
      local name, body, place = text(id), ARGV[skipped + i], rankOf(priority) .. sortable(order + i - 1)
      local run = { name, queue, 'ready', length, #body - length, priority, place, false, now, now, false, 0, 0, key, false, false, false }
      if keep then set(run, KEEP, keep) end
      metas[size + 1], metas[size + 2], bodies[size + 1], bodies[size + 2] = name, encode(run), name, body
      members[size + 1], members[size + 2] = '0', place .. name
      if key then holders[#holders + 1], holders[#holders + 2], idOfKey[key] = key, name, name end
      id, bytes, size = id + length, bytes + #body - length, size + 2
    end
  end
  local result = report and { {}, report } or {}
  if size == 0 then return result end
  if needsLayout3 then takeLayout3() end
  if #holders > 0 then call('HSET', keysKey, unpack(holders)) end
  call('HSET', META, unpack(metas))
  call('HSET', BODIES, unpack(bodies))
  call('ZADD', P .. 'ready:' .. queue, unpack(members))
  add(queue, 'ready', id - firstId)
  add(queue, 'pushed', id - firstId)
  add(queue, 'bytes', bytes)
  woken[queue] = woken[queue] or true
  return result
end

-- Leases of one queue, with nothing waiting for them to end.
local function ackPlain(ids, nonces, patterns)
  local runs, stale = leasesOf(ids, nonces, patterns)
  local keys = {}
  for _, run in ipairs(runs) do
    if run[QUEUE] ~= runs[1][QUEUE] then return nil end
    if #run > ENTERED and (run[GROUP] or run[SUCCESSOR] or run[FORMER_KEY] or run[IS_LISTED]) then return nil end
    keys[#keys + 1] = run[KEY] or nil
  end
  if #keys > 0 then
    local records = {}
    for _, run in ipairs(runs) do
      if run[KEEP] and run[KEY] then records[#records + 1], records[#records + 2] = run[KEY], recordOf(run, run[ATTEMPTS]) end
    end
    call('HDEL', P .. 'keys:' .. runs[1][QUEUE], unpack(keys))
    if #records > 0 then call('HSET', P .. 'done:' .. runs[1][QUEUE], unpack(records)) end
  end
  removeLeases(runs)
  return stale
end

-- First deliveries of single messages with no time to live, from the front.
local function reservePlain(queue, front, count, room, _, waits, leaseTime, maxAttempts, nonce)
  if not front or maxAttempts == 1 or count > runsLeft or isDeadQueue(queue) then return nil end
  local ready = P .. 'ready:' .. queue
  local members = call('ZRANGEBYLEX', ready, '-', '(9', 'LIMIT', '0', text(math.min(count, MAX_PLAIN_RUNS + 1)))
  local leased, ids, bytes = #members, {}, 0
  if leased == 0 then
    if waits and isPushComing(queue) then return LATER end
    noteEmpty(queue)
    return { 'empty', askForNews(queue) or -1, members }
  end
  if leased > MAX_PLAIN_RUNS then return nil end
  for i = 1, leased do ids[i] = sub(members[i], 28) end
  local runs = read(META, ids)
  for i = 1, leased do
    local run = decode(runs[i])
    if run[COUNT] > 1 or run[ATTEMPTS] > 0 or run[TIMER] then return nil end
    runs[i], bytes = run, bytes + run[BYTES]
  end
  if bytes + leased > room or bytes > bytesLeft then return nil end

  local order, due, bodies, taken, metas, timers = claim(leased), now + leaseTime, read(BODIES, ids), {}, {}, {}
  local dueText = text(due)
  for i, run in ipairs(runs) do
    local id = ids[i]
    run[STATE], run[FRONT], run[DUE], run[NONCE], run[ATTEMPTS], run[MAX_ATTEMPTS] = 'leased', true, due, nonce, 1, maxAttempts
    run[TIMER] = sortable(order + i - 1, true) .. id
    metas[i * 2 - 1], metas[i * 2], timers[i * 2 - 1], timers[i * 2] = id, encode(run), dueText, run[TIMER]
    addLeased(taken, i, run, bodies[i])
  end
  call('ZREM', ready, unpack(members))
  call('HSET', META, unpack(metas))
  call('ZADD', TIMERS, unpack(timers))
  add(queue, 'ready', -leased)
  add(queue, 'leased', leased)
  runsLeft, bytesLeft = runsLeft - leased, bytesLeft - bytes
  local why = leased == count and 'count' or 'empty'
  noteLeases(queue, leaseTime, why)
  return { why, -1, taken }
end

local isPlain = not (isFull or isConfigured or listsLeases or wasCrowded) and call('ZCOUNT', TIMERS, '-inf', text(now)) == 0
if isPlain and runSteps({ pushPlain, ackPlain, reservePlain }) then return conclude(results) end
