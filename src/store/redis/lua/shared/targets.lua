-- Finds the messages that a key or an id names. What a pull is holding is as good as gone.
local MAX_RUN_MESSAGES, MAX_DEAD_LETTERS = 1000, 100

local function isStored(run) return run and (run[STATE] == 'leased' or not isExpired(run)) end

local function isPresent(run) return isStored(run) and not isHeld(run) end

-- The state of a run of this queue or of its dead queue.
local function stateOf(queue, run) return run[QUEUE] == queue and run[STATE] or 'dead' end

-- The holder of a key, then its successor, then up to `mostDead` dead letters that had it, newest first. Only those that are `wanted` count.
local function withKey(queue, key, mostDead, wanted)
  local id, name, runs = call('HGET', keysOf[queue].keys, key), underName(key), {}
  local function offer(run)
    if wanted(run) then runs[#runs + 1] = run end
  end
  local holder = id and load(id)
  offer(holder)
  offer(holder and holder[SUCCESSOR] and load(holder[SUCCESSOR]))
  local ids = call('ZREVRANGEBYLEX', P .. 'former:' .. queue .. '.dead', '(' .. name .. '~', '[' .. name, 'LIMIT', '0', text(mostDead))
  for i = 1, #ids do ids[i] = sub(ids[i], -16) end
  for _, packed in ipairs(read(META, ids)) do offer(decode(packed)) end
  return runs
end

-- A run is stored under its first id, which is the nearest at or below that of any of its messages.
-- A script that only reads, and looks for many, can keep in `absent` the ids under which nothing is stored, and a `count` of those tried.
local function runAround(id, absent)
  local from = 0
  for _, to in ipairs({ 1, 100, MAX_RUN_MESSAGES }) do
    local ids = {}
    for back = from, to - 1 do
      if not (absent and absent[id - back]) then ids[#ids + 1] = text(id - back) end
    end
    if absent then absent.count = absent.count + #ids end
    for i, packed in ipairs(read(META, ids)) do
      if packed then
        local run = decode(packed)
        return id < run[ID] + run[COUNT] and run
      end
      if absent then absent[tonumber(ids[i])] = true end
    end
    from = to
  end
end

-- The run that has this message in a queue or in its dead queue, if it is `wanted`.
local function withId(queue, id, wanted, absent)
  local run = runAround(id, absent)
  return wanted(run) and (run[QUEUE] == queue or run[QUEUE] == queue .. '.dead') and run
end

-- The member of a dead queue's `newest` for the run that would have a letter, given as its place and id.
local function memberAround(key, letter)
  return call('ZREVRANGEBYLEX', key, '[' .. letter, '[' .. sub(letter, 1, -17), 'LIMIT', '0', '1')[1]
end

-- Gives `count` messages of a ready or delayed run a run of their own, and returns that. Every part keeps its place.
local function isolate(run, id, count)
  if run[COUNT] == count then return run end
  local body, at, wanted = call('HGET', BODIES, run[ID]), id - run[ID], nil
  local ends, cuts = endsOf(body, run[COUNT]), { 0, at, at + count, run[COUNT] }
  detach(run)
  for i = 1, 3 do
    if cuts[i] < cuts[i + 1] then
      local part, partBody = slice(run, body, ends, cuts[i], cuts[i + 1])
      write(HSET, BODIES, part[ID], partBody)
      -- Parts that will enter at the front must do so last first.
      attach(part, false, run[TIMER] and sub(run[TIMER], 1, 17) .. sortable(tonumber(part[ID]), run[FRONT]))
      if i == 2 then wanted = part end
    end
  end
  return wanted
end

-- The runs of one message that a request names in a queue or in its dead queue. `kind` is "key" or "id".
-- With a `state` other than "", it names only those in that state.
local function named(queue, kind, value, state)
  local function wanted(run) return isPresent(run) and (state == '' or state == stateOf(queue, run)) end
  if kind == 'key' then return withKey(queue, value, MAX_DEAD_LETTERS, wanted) end
  local run = withId(queue, tonumber(value), wanted)
  return { run and isolate(run, tonumber(value), 1) or nil }
end
