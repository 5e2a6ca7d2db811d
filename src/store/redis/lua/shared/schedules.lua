-- A schedule is stored as a list of these fields. Its timing and its options are JSON, and its time is in
-- milliseconds. In `ticks` it is its queue, a line feed, which no queue's name has, and its own name.
local TIMING, NEXT_AT, VALUE, OPTIONS, LAST = 1, 2, 3, 4, 5
-- LAST is absent, or a list of these. A server of 1.0 moves NEXT_AT on and leaves LAST as it is.
-- So LAST counts only while its WHILE_NEXT_AT is the schedule's NEXT_AT.
local WHILE_NEXT_AT, TRIED_AT, OUTCOME, REASON = 1, 2, 3, 4
local TICKS, FAILING = P .. 'ticks', P .. 'failing'

local function scheduleOf(queue, name)
  local packed = call('HGET', P .. 'schedules:' .. queue, name)
  return packed and decode(packed)
end

-- The queue, name and fields of a member of `ticks`.
local function scheduleOfTick(member)
  local cut = string.find(member, '\n', 1, true)
  local queue, name = sub(member, 1, cut - 1), sub(member, cut + 1)
  return queue, name, scheduleOf(queue, name)
end

local function setDue(queue, name, at) call('ZADD', TICKS, text(at), queue .. '\n' .. name) end

-- The last tick, unless a server that keeps no record has tried a later one. Also when the schedule is next tried.
local function lastTickOf(queue, name, schedule)
  local last = schedule and schedule[LAST]
  if not last or last[WHILE_NEXT_AT] ~= schedule[NEXT_AT] then return nil end
  local dueAt = tonumber(call('ZSCORE', TICKS, queue .. '\n' .. name))
  if dueAt == schedule[NEXT_AT] or last[OUTCOME] == 'refused' then return last, dueAt end
end

local function isFailing(last) return last and last[OUTCOME] ~= 'pushed' end

local function setFailing(queue, name, last)
  if isFailing(last) then call('ZADD', FAILING, '0', queue .. '\n' .. name) else call('ZREM', FAILING, queue .. '\n' .. name) end
end

local function saveSchedule(queue, name, schedule, last)
  if last then last[WHILE_NEXT_AT] = schedule[NEXT_AT] end
  schedule[LAST] = last or nil
  setFailing(queue, name, last)
  call('HSET', P .. 'schedules:' .. queue, name, encode(schedule))
  setDue(queue, name, schedule[NEXT_AT])
end

-- The schedule that ARGV[3..6] name by queue, name, timing and time, if it is still stored so.
local function unchangedSchedule()
  local schedule = scheduleOf(ARGV[3], ARGV[4])
  return schedule and schedule[TIMING] == ARGV[5] and schedule[NEXT_AT] == tonumber(ARGV[6]) and schedule
end
