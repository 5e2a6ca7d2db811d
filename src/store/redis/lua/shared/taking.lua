-- Takes messages out of a queue's line.

-- Takes from one end of a run as many messages as fit in `room`, between `least` and `most`, and leaves
-- the rest in line. Returns how many fitted, and what it took as a run with its body, which is not stored.
local function takePart(run, front, least, most, room)
  local body, total, fitting = call('HGET', BODIES, run[ID]), run[COUNT], most
  local ends = endsOf(body, front and most or total)
  ends[total] = #body
  while fitting > 0 and (front and ends[fitting] or #body - ends[total - fitting]) > room do fitting = fitting - 1 end
  local taken = math.max(fitting, least)
  if taken == 0 then return 0 end
  detach(run)
  if taken == total then return fitting, run, body end
  local cut = front and taken or total - taken
  local part, partBody = slice(run, body, ends, 0, cut)
  local rest, restBody = slice(run, body, ends, cut, total)
  if not front then part, partBody, rest, restBody = rest, restBody, part, partBody end
  write(HSET, BODIES, rest[ID], restBody)
  attach(rest)
  return fitting, part, partBody
end

-- Whether a message that has moved up in its group comes before this run, which was read earlier.
local function isOvertaken(queue, run)
  local groups = rawget(groupsOf, queue)
  local highest = groups and groups.highest
  if not highest or (run and run[PRIORITY] >= highest) then return false end
  groups.highest = nil
  return true
end

-- Takes ready runs out of line, with at most `permitted` messages. `mostOf`, if given, says on its `terms` how
-- many of a run's messages may follow those taken, or is `false` if it has moved the run out of the way.
-- For a pull, the next of a group moves up at once.
-- Returns the runs, their bodies, why it stopped, and the last run again if its body is not stored.
-- The reasons are "count", "bytes", "refused", "limited" by `permitted`, "empty", "behind" if it is empty
-- only until timers have been applied, and "bound" if the caller should go on.
local function takeReady(queue, front, count, room, atLeastOne, permitted, isPull, mostOf, terms)
  local runs, ids, taken, bytes, seen, why, part, partBody = {}, {}, 0, 0, 0, nil, nil, nil
  local nextRun = eachReady(queue, front, math.min(count, permitted + 1))
  repeat
    local run = nextRun()
    if groupsOf and isOvertaken(queue, run) then
      flush()
      nextRun = eachReady(queue, front, math.min(count, permitted + 1) - taken, nil, false, 1)
      run = nextRun()
    end
    if not run then break end
    local size, most = run[BYTES] + run[COUNT], (count < permitted and count or permitted) - taken
    if run[COUNT] < most then most = run[COUNT] end
    if isBehind and isExpired(run) then
      wake(run)
      most = false
    elseif mostOf and most > 0 then
      most = mostOf(terms, run, taken, most)
    end
    if not most then
      why = nil
    elseif most == 0 then
      why = taken == permitted and 'limited' or 'refused'
    elseif most < run[COUNT] or bytes + size > room then
      local fitting
      fitting, part, partBody = takePart(run, front, atLeastOne and taken == 0 and 1 or 0, most, room - bytes)
      why = fitting < most and 'bytes' or taken + most == count and 'count' or 'refused'
      if isPull and part and part[JOINED] then passTurn(part, front) end
    else
      detach(run)
      if isPull and run[JOINED] then passTurn(run, front) end
      local at = #runs + 1
      runs[at], ids[at], taken, bytes = run, run[ID], taken + most, bytes + size
      if taken == count then why = 'count' end
    end
    seen = seen + 1
    if not why and (seen == MAX_RUNS or bytes > MAX_BYTES) then why = 'bound' end
  until why
  local bodies = read(BODIES, ids)
  runs[#runs + 1], bodies[#bodies + 1] = part, partBody
  return runs, bodies, why or isBehind and mayGain(queue) and 'behind' or 'empty', part
end

-- Whether pushes are refused while waiting pulls hold messages of the queue. Those must then make do with what they have.
local function isCrowded(queue, isFull)
  return (isFull or wasCrowded and call('EXISTS', P .. 'crowded:' .. queue) == 1) and heldOf(queue) > 0
end

-- For a caller that found the queue empty or at a limit: asks to be told of the next change. Returns the
-- microseconds until the shard's next timer or until `rateAllowsIn`, whichever is sooner, or -1.
local function watch(queue, why, rateAllowsIn)
  if why ~= 'empty' and why ~= 'behind' and why ~= 'limited' then return -1 end
  flush()
  if why ~= 'limited' then noteEmpty(queue) end
  local wait = askForNews(queue)
  return why == 'limited' and rateAllowsIn and math.min(rateAllowsIn, wait or FAR) or wait or -1
end
