-- Stores the messages of a push or of a schedule's tick.

-- By key: the id of the message that has it. Timers that are overdue may end such a message first.
local function holdersOf(queue, keys)
  local holders, hasWoken = {}, false
  for i, id in ipairs(read(keysOf[queue].keys, keys)) do
    local run = isBehind and id and load(id)
    if run and (timeOf(run) or FAR) <= now then
      wake(run)
      hasWoken = true
    end
    holders[keys[i]] = id
  end
  if not hasWoken then return holders end
  flush()
  return holdersOf(queue, keys)
end

-- Removes a holder that nobody has taken. If the run that replaces it may have its place, this puts it there, and returns true.
local function standIn(holder, run, front)
  local group = holder[GROUP] or false
  -- A push to the front asks for a place, except in a group, where no push can.
  if holder[STATE] ~= 'ready' or run[DUE] > now or holder[PRIORITY] ~= run[PRIORITY] or group ~= (run[GROUP] or false) or (front and not group) then
    drop(holder)
    return false
  end
  run[STATE], run[PLACE], run[FRONT], run[DUE] = 'ready', holder[PLACE], front, readyAtOf(holder)
  if holder[JOINED] then
    local own, groups = groupOf(holder)
    run[JOINED], run[TURN], groups.changed[group] = holder[JOINED], holder[TURN], true
    if own[FIRST] == holder[ID] then own[FIRST] = run[ID] end
  end
  drop(holder)
  attach(run)
  return true
end

-- The body of each run is in `bodies`, after the first `skipped`. Ids begin at `id`, which is `false` if Redis is full.
-- Returns nothing if all is well. Past the queue's `maxLength`, it stores nothing, or if the messages are `separate`,
-- those that fit. It then returns that length, followed by the number of each run that was cut short and how many of
-- its messages it lost. A full Redis has room only for duplicates, and gives 0 as that length.
-- A `report` gets the first id of each run, or for a duplicate that of its key, negated.
local function push(queue, id, front, replaces, separate, terms, bodies, skipped, needsLayout3, report)
  local keys, firstId, refused, isFull = {}, id, nil, not id
  for at = 5, #terms, TERMS do
    if terms[at] then keys[#keys + 1] = terms[at] end
  end
  local holders, maxLength = holdersOf(queue, keys), isFull and 0 or isConfigured and settingsOf(queue).maxLength
  if layout == '3' and not replaces then addDoneKeys(queue, keys, holders) end
  local room = maxLength and math.max(maxLength - countOf(queue, 'ready') - countOf(queue, 'delayed') - countOf(queue, 'leased'), 0)

  local function makesLonger(key)
    if isFull then return replaces or not holders[key] end
    local holder = replaces and holders[key] and load(holders[key])
    return not holders[key] or (holder and holder[STATE] == 'leased' and not holder[SUCCESSOR])
  end

  if room and not separate then
    local seen, growth = {}, 0
    for at = 1, #terms, TERMS do
      local key = terms[at + 4]
      if not seen[key] and makesLonger(key) then growth = growth + terms[at] end
      seen[key] = key
    end
    if growth > room then
      if growth <= maxLength then crowd(queue) end
      return { maxLength }
    end
    room = nil
  end

  -- `attach` stores a run at once, so one table serves for all.
  local run = { false, queue, false, 0, 0, 0, false, front, now, 0, false, 0, 0, false, false, false, false }
  for i = 1, #terms / TERMS do
    local count, priority, delay, ttl, key, group, keep = unpack(terms, (i - 1) * TERMS + 1, i * TERMS)
    local body, holder = bodies[skipped + i], holders[key]
    if room and makesLonger(key) then
      if count > room then
        refused = refused or { maxLength }
        refused[#refused + 1], refused[#refused + 2] = i - 1, count - room
        -- The body of a push to the front has its first message last.
        local cut = 0
        for _ = 1, front and count - room or room do cut = string.find(body, '\n', cut + 1, true) end
        count, body = room, front and sub(body, cut + 1) or sub(body, 1, cut)
      end
      room = room - count
    end
    if report then report[i] = holder and not replaces and -holder or id or 0 end
    if count > 0 and (replaces or not holder) then
      local name = text(id)
      if needsLayout3 then takeLayout3() end
      for field = #run, FAILED, -1 do run[field] = nil end
      if group then set(run, GROUP, group) end
      if keep and keep < 0 then
        write(HSET, P .. 'done:' .. queue, key, recordUntil(queue, now - keep, id, 0, now))
        holders[key] = name
        key = false
      elseif keep then
        set(run, KEEP, keep)
      end
      if key and replaces then
        set(run, REPLACES, true)
        if layout == '3' then write(HDEL, P .. 'done:' .. queue, key) end
      end
      run[ID], run[STATE], run[COUNT], run[BYTES] = name, 'delayed', count, #body - count
      run[PRIORITY], run[PLACE], run[DUE], run[EXPIRES], run[KEY] = priority, false, now + delay, ttl and now + ttl, key
      holder = holder and load(holder)
      local isPlaced = false
      if holder and holder[STATE] == 'leased' then
        if holder[SUCCESSOR] then drop(load(holder[SUCCESSOR])) end
        setSuccessor(holder[ID], name)
        set(run, HOLDER, holder[ID])
      elseif key then
        isPlaced = holder and standIn(holder, run, front)
        holders[key] = name
        write(HSET, keysOf[queue].keys, key, name)
      end
      write(HSET, BODIES, name, body)
      if delay > 0 or run[HOLDER] then attach(run) elseif not isPlaced then enqueue(run, front) end
      id = id + count
    end
  end
  if id ~= firstId then add(queue, 'pushed', id - firstId) end
  if refused and not isFull then crowd(queue) end
  return refused
end
