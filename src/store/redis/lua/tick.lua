-- ARGV[3..]: queue, name, timing and time of a schedule, and its next time. If it is still stored so, this
-- pushes its message and moves it on. Returns 1 if it did, 0 if it is not stored so, and otherwise what `push` refused.
local queue, schedule = ARGV[3], unchangedSchedule()
if not schedule then return reply(0) end
local id = not isRedisFull() and claim(1)
advance()
local options = cjson.decode(schedule[OPTIONS])
local ttl = options.ttlMs and math.ceil(options.ttlMs * 1000)
local terms = { 1, options.priority or 0, 0, ttl or false, options.key or false, options.group or false, false }
local report = {}
local refused = push(queue, id, false, false, false, terms, { schedule[VALUE] .. '\n' }, 0, false, report)
if refused then return finish(refused) end
schedule[NEXT_AT] = tonumber(ARGV[7])
saveSchedule(queue, ARGV[4], schedule, { 0, math.floor(now / 1000), report[1] < 0 and 'skipped' or 'pushed' })
return finish(1)
