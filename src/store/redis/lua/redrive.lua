-- ARGV[3..]: queue, count. Moves a bounded number of dead letters; returns how many, and how many are left.
-- The count must be exact, so it waits for every timer.
if not begin() or isBehind then return finish('again') end
local queue, count = ARGV[3], 0
local dead = queue .. '.dead'
local runs, bodies, _, part = takeReady(dead, true, tonumber(ARGV[4]), FAR, true, FAR)
if part then write(HSET, BODIES, part[ID], bodies[#runs]) end
redrive(runs, queue)
for _, run in ipairs(runs) do count = count + run[COUNT] end
return finish({ count, countOf(dead, 'ready') })
