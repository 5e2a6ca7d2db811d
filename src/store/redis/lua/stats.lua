-- ARGV[3..]: a queue, or "" for a page of the shard's; "1" to include empty ones; the page's cursor; "1" for a survey.
-- Returns the next cursor, the rows, and how many of those are the page's own. A row has a queue's name, its counts as in
-- `census`, its bytes and totals, and its settings. A survey adds its numbers of schedules and of failing ones, if it
-- has any, and the rows of the queues' owners and dead queues.
if not begin() then return finish('again') end
local result = finish(0)

-- Queues with messages come first, then those with settings, then those with schedules. A cursor begins
-- with the number of its hash, unless it is among the first.
local function nextPage(after)
  local hashes, names = { 'settings', 'scheduled' }, {}
  local stage, cursor = string.match(after, '^(%d):(%d+)$')
  if not stage then
    names, cursor = pageOfQueues(after, ARGV[4] == '1')
    if cursor ~= '0' then return names, cursor end
  end
  for at = tonumber(stage or 1), #hashes do
    local page = call('HSCAN', P .. hashes[at], cursor, 'COUNT', 100)
    for i = 1, #page[2], 2 do names[#names + 1] = page[2][i] end
    cursor = page[1]
    if cursor ~= '0' then return names, at .. ':' .. cursor end
  end
  return names, cursor
end

-- The owner of a dead queue, or the dead queue of an owner. `protocol/overview.ts` has the same rule.
local function partnerOf(queue)
  if not isDeadQueue(queue) then return queue .. '.dead' end
  local base = sub(queue, 1, -6)
  return base ~= '' and not isDeadQueue(base) and base
end

-- A server of 1.0 ticks, replaces and removes schedules without keeping `failing` up to date.
-- So each survey checks a sample of it, and a few more while they turn out wrong.
local function correctFailing()
  for _ = 1, 8 do
    local isRight = true
    for _, member in ipairs(call('ZRANDMEMBER', FAILING, '16')) do
      if not isFailing(lastTickOf(scheduleOfTick(member))) then
        call('ZREM', FAILING, member)
        isRight = false
      end
    end
    if isRight then return end
  end
end

local names, cursor, rows, isListed, isSurvey = { ARGV[3] }, '0', {}, {}, ARGV[6] == '1'
if ARGV[3] == '' then names, cursor = nextPage(ARGV[5]) end
if isSurvey and ARGV[5] == '0' then correctFailing() end
local hasSchedules = isSurvey and call('EXISTS', P .. 'scheduled') == 1

local function addRow(queue)
  if not queue or isListed[queue] then return end
  isListed[queue] = true
  local counts, stored = countsOf(queue)
  local row = { queue, counts, stored, replyOfSettings(queue) }
  local schedules = hasSchedules and call('HLEN', P .. 'schedules:' .. queue) or 0
  if schedules > 0 then
    row[5], row[6] = schedules, math.min(call('ZLEXCOUNT', FAILING, '[' .. queue .. '\n', '(' .. queue .. '\v'), schedules)
  end
  rows[#rows + 1] = row
end

for _, queue in ipairs(names) do addRow(queue) end
local own = #rows
for _, queue in ipairs(isSurvey and names or {}) do addRow(partnerOf(queue)) end
result[RESULT] = { cursor, rows, own }
return result
