-- ARGV[3..]: queue, "retry" or "remove", and members of its dead queue, each for one letter.
-- Changes those that are still ready in the same places. Returns how many, and how many of the members it has got through.
if not begin() then return finish('again') end
local queue, members, ids = ARGV[3], { unpack(ARGV, 5) }, {}
local dead = queue .. '.dead'
for i = 1, #members do ids[i] = sub(members[i], -16) end
local stored, runs, changed, bytes, at = read(META, ids), {}, 0, 0, 1

local function runOf(member, id, packed)
  if packed then return load(id, packed) end
  flush()
  local around = memberAround(keysOf[dead].newest, member)
  local run = around and load(sub(around, -16))
  return run and tonumber(id) < run[ID] + run[COUNT] and run
end

while at <= #members and bytes < MAX_BYTES do
  local run, id, count = runOf(members[at], ids[at], stored[at]), tonumber(ids[at]), 1
  if run and run[QUEUE] == dead and run[STATE] == 'ready' and sub(run[PLACE], 11) .. ids[at] == members[at] and not isExpired(run) then
    -- Neighbours in a run stay in one.
    while id + count < run[ID] + run[COUNT] and tonumber(ids[at + count] or 0) == id + count do count = count + 1 end
    bytes = bytes + #(stored[at] or '') + (count < run[COUNT] and run[BYTES] or 0)
    run = isolate(run, id, count)
    detach(run)
    runs[#runs + 1], changed = run, changed + count
  end
  at = at + count
end
if ARGV[4] == 'retry' then
  redrive(runs, queue)
else
  for _, run in ipairs(runs) do remove(run) end
end
return finish({ changed, at - 1 })
