-- A schedule is stored as a list of these fields. Its timing and its options are JSON, and its time is in
-- milliseconds. In `ticks` it is its queue, a line feed, which no queue's name has, and its own name.
local TIMING, NEXT_AT, VALUE, OPTIONS = 1, 2, 3, 4
local TICKS = P .. 'ticks'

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

local function saveSchedule(queue, name, schedule)
  call('HSET', P .. 'schedules:' .. queue, name, encode(schedule))
  setDue(queue, name, schedule[NEXT_AT])
end

-- The schedule that ARGV[3..6] name by queue, name, timing and time, if it is still stored so.
local function unchangedSchedule()
  local schedule = scheduleOf(ARGV[3], ARGV[4])
  return schedule and schedule[TIMING] == ARGV[5] and schedule[NEXT_AT] == tonumber(ARGV[6]) and schedule
end
