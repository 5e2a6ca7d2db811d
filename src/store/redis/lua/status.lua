-- ARGV[3..]: queue, "key" or "id", and that. Returns the fields that `StatusReply` names, or an empty list.
if not begin() then return finish('again') end
local queue, id, run = ARGV[3], nil, nil
if ARGV[4] == 'id' then
  id = tonumber(ARGV[5])
  run = withId(queue, id, isStored)
else
  run = withKey(queue, ARGV[5], MAX_DEAD_LETTERS, isStored)[1]
  if not run or run[QUEUE] ~= queue then
    local doneId, attempt, doneAt = doneWith(queue, ARGV[5])
    if doneId then return finish({ doneId, 'done', attempt, false, false, doneAt }) end
  end
end
if not run then return finish({}) end
local state = stateOf(queue, run)
local due = (state == 'delayed' or state == 'leased') and not isHeld(run) and run[DUE]
return finish({ id or tonumber(run[ID]), state, run[ATTEMPTS], due, run[ERROR], false })
