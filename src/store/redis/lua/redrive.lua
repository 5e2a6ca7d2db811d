-- ARGV[3..]: queue, count. Moves a bounded number of dead letters; returns how many, and how many are left.
-- The count must be exact, so it waits for every timer.
if not begin() or isBehind then return finish('again') end
local queue, count = ARGV[3], 0
local dead = queue .. '.dead'
local runs, bodies, _, part = takeReady(dead, true, tonumber(ARGV[4]), FAR, true, FAR)
if part then write(HSET, BODIES, part[ID], bodies[#runs]) end
-- One with a keep gets its key back if that is free. The keys that this script gives out are written only at its end.
local given = {}
for _, run in ipairs(runs) do
  local key = run[KEEP] and run[FORMER_KEY]
  local getsKey = key and not given[key] and claimFormerKey(queue, key)
  if getsKey then given[key] = true end
  revive(run, queue, getsKey and key)
  count = count + run[COUNT]
end
return finish({ count, countOf(dead, 'ready') })
