-- ARGV[3..]: queue, and ids. Returns for each the id, state and key of the message that it waits for, or an empty list.
if not begin() then return finish('again') end
local queue, found = ARGV[3], {}
local describeBlocker = memo(function(id)
  local run = load(id)
  return run and { tonumber(id), stateOf(queue, run), run[KEY] } or {}
end)
-- A message that has a group or a key is a run of its own.
for i, packed in ipairs(read(META, { unpack(ARGV, 4) })) do
  local run = packed and decode(packed)
  local isBehindIt = run and run[STATE] == 'ready' and run[JOINED] and isBehindFirst(run)
  local id = isBehindIt and groupOf(run)[FIRST] or run and run[HOLDER]
  found[i] = id and describeBlocker[id] or {}
end
-- It has only read the groups.
groupsOf = nil
return finish(found)
