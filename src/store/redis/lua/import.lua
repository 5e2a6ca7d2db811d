-- ARGV[3]: as JSON, with `false` for none: the queue, the change of its mark, whether it needs layout 3, the terms of each
-- run, and the done keys. `operations/transfer.ts` makes those. ARGV[4..]: the body of each run.
-- Returns "ok", the number of duplicates and the queue's marks. Or it stores nothing, and returns why and the limit.
local isFull = isRedisFull()
advance()
local queue, mark, needsLayout3, terms, doneKeys = unpack(cjson.decode(ARGV[3]))
local MARKS, DONE = P .. 'imported:' .. queue, P .. 'done:' .. queue
local name, from, to, seconds, mostMarks = unpack(mark or {})
if mark and call('HGET', MARKS, name) ~= from then return finish({ 'mark' }) end
if to and not from and call('HLEN', MARKS) >= mostMarks then return finish({ 'marks' }) end
if isFull and (to or #terms + #doneKeys > 0) then return finish({ 'full', 0 }) end

local keys, growth, duplicates = {}, 0, 0
for _, facts in ipairs(terms) do keys[#keys + 1] = facts.key end
for _, done in ipairs(doneKeys) do keys[#keys + 1] = done[1] end
local holders = holdersOf(queue, keys)
if layout == '3' then addDoneKeys(queue, keys, holders) end
for _, facts in ipairs(terms) do growth = growth + (facts.key and holders[facts.key] and 0 or facts.count) end
-- A dead letter is never refused.
local maxLength = isConfigured and not isDeadQueue(queue) and settingsOf(queue).maxLength
if maxLength and growth > math.max(maxLength - countOf(queue, 'ready') - countOf(queue, 'delayed') - countOf(queue, 'leased'), 0) then
  return finish({ 'full', maxLength })
end
if needsLayout3 then takeLayout3() end

for _, done in ipairs(doneKeys) do
  local key, attempt, doneAt, endsAt = unpack(done)
  if endsAt > now and not holders[key] then
    holders[key] = true
    write(HSET, DONE, key, recordUntil(queue, endsAt, claim(1), attempt, doneAt))
  end
end

-- A delayed run joins its group now only if it is to be the first, and that has none yet.
local function joinGroup(run, facts)
  local group, groups = groupOf(run)
  if run[STATE] == 'delayed' and (group[FIRST] or not facts.leadsGroup) then return end
  run[JOINED], run[TURN] = claim(1), math.max(group[LAST_TURN] + 1, groups.turn + 1, facts.turn or 0)
  leadOrFollow(run, group, groups)
end

local function store(facts, body)
  local id, count, attempts, pushed = text(claim(facts.count)), facts.count, facts.attempt or 0, facts.pushedAt or now
  local isReady = not facts.dueAt
  -- A ready one that has been delivered is taken to have come from the front.
  local front = isReady and attempts > 0 or facts.front or false
  -- A dead letter that has no error is listed as having failed when it entered.
  local entered = facts.enteredAt or isDeadQueue(queue) and pushed
  local due = facts.dueAt or facts.readyAt or entered or pushed
  local place = isReady and rankOf(facts.priority or 0) .. sortable(claim(1))
  local run = {
    id, queue, isReady and 'ready' or 'delayed', count, #body - count, facts.priority or 0, place, front, pushed, due,
    facts.expiresAt or false, attempts, 0, facts.key or false, facts.error or false, false, false,
  }
  if entered then set(run, ENTERED, entered) end
  if facts.error then run[FAILED], run[STACK] = facts.failedAt, facts.stack or false end
  if facts.group then set(run, GROUP, facts.group) end
  if facts.formerKey then set(run, FORMER_KEY, facts.formerKey) end
  if (facts.keepMs or 0) > 0 then set(run, KEEP, facts.keepMs) end
  if facts.key then
    holders[facts.key] = id
    write(HSET, keysOf[queue].keys, facts.key, id)
  elseif facts.formerKey then
    run[DIED] = claim(1)
    listFormerKey(run)
  end
  if facts.group and not isDeadQueue(queue) then joinGroup(run, facts) end
  write(HSET, BODIES, id, body)
  attach(run, facts.isReturning)
  add(queue, 'pushed', count)
end

for i, facts in ipairs(terms) do
  if facts.key and holders[facts.key] then duplicates = duplicates + 1 else store(facts, ARGV[3 + i]) end
end
if to then
  call('HSET', MARKS, name, to)
  call('EXPIRE', MARKS, seconds)
elseif mark then
  call('HDEL', MARKS, name)
end
return finish({ 'ok', duplicates, call('HGETALL', MARKS) })
