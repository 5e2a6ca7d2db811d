-- ARGV[3..]: queue, part, the highest id to give or "", the score and the member to go on after or "" twice, how many taken
-- messages have been met so far, and the most runs, messages and bytes.
-- Returns a list of runs or of done keys, as `operations/transfer.ts` reads them, and then the cursor unless it has reached the end.
if not begin() then return finish('again') end
local queue, part, score, member, taken = ARGV[3], ARGV[4], ARGV[6], ARGV[7], tonumber(ARGV[8])
local highestId = tonumber(ARGV[5]) or tonumber(call('GET', P .. 'counter') or 0)
local mostRuns, messagesLeft, bytesLeft, found = tonumber(ARGV[9]), tonumber(ARGV[10]), tonumber(ARGV[11]), {}

if part == 'done' then
  local page = call('HSCAN', P .. 'done:' .. queue, score == '' and '0' or score, 'COUNT', mostRuns)
  for i = 1, #page[2], 2 do
    local endsAt, id, attempt, doneAt = decode(page[2][i + 1])
    if endsAt > now and id <= highestId then found[#found + 1] = { page[2][i], attempt, doneAt, endsAt } end
  end
  return finish({ found, page[1] ~= '0' and { highestId, page[1], '', 0 } or nil })
end

-- Leases and holds are in no list of their queue's, so they are looked for among the shard's timers, until all have been met.
local takenInAll, keys = countOf(queue, 'leased'), keysOf[queue]
if part == 'taken' and taken >= takenInAll then return finish({ found }) end
local members, scores = {}, {}
if part == 'line' or part == 'behind' then
  -- Dead letters go in the order of their deaths, whatever their priorities, since they are listed so.
  local key, isLine = part == 'line' and keys.newest or keys.ready, part == 'line'
  local from = member ~= '' and '(' .. member or isLine and '-' or '(9'
  members = call('ZRANGEBYLEX', key, from, isLine and not keys.newest and '(9' or '+', 'LIMIT', '0', mostRuns)
else
  local key = part == 'taken' and TIMERS or keys.delayed
  local from = member == '' and 0 or rankAfter(key, score, member)
  local page = call('ZRANGE', key, from, from + mostRuns - 1, 'WITHSCORES')
  for i = 1, #page / 2 do members[i], scores[i] = page[i * 2 - 1], page[i * 2] end
end

local function belongs(run)
  if part == 'taken' then return run[QUEUE] == queue and run[STATE] == 'leased' end
  local isAhead = run[JOINED] or (run[FRONT] and not run[GROUP])
  return run[STATE] ~= 'delayed' or (part == 'ahead') == (isAhead and true or false)
end

local ids = {}
for i = 1, #members do ids[i] = sub(members[i], -16) end
for i, packed in ipairs(read(META, ids)) do
  local run = decode(packed)
  if belongs(run) then
    if part == 'taken' then taken = taken + run[COUNT] end
    if isStored(run) and tonumber(run[ID]) <= highestId then
      local body = call('HGET', BODIES, run[ID])
      local state = run[SUCCESSOR] and 'replaced' or isHeld(run) and 'held' or run[STATE]
      found[#found + 1] = {
        tonumber(run[ID]), state, body, run[PLACE], run[FRONT] and 1 or 0, run[TIMER], run[PRIORITY], run[ATTEMPTS],
        run[PUSHED], state == 'ready' and readyAtOf(run) or run[DUE], run[ENTERED] or false, run[EXPIRES], run[FAILED] or false,
        run[KEY], run[FORMER_KEY] or false, run[KEEP] or false, run[GROUP] or false, run[TURN] or false, run[ERROR], run[STACK] or false,
      }
      messagesLeft, bytesLeft = messagesLeft - run[COUNT], bytesLeft - #body - #(run[ERROR] or '') - #(run[STACK] or '')
    end
  end
  if i == mostRuns or messagesLeft <= 0 or bytesLeft <= 0 then
    return finish({ found, { highestId, scores[i] or '', members[i], taken } })
  end
end
return finish({ found })
