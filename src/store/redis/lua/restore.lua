-- ARGV[3..]: a name for this request, then for each run the fields and the body that `take` returned.
-- The runs go back to their places, unless an earlier try of the same request has put them there.
allowWhenFull()
if not call('SET', P .. 'restored:' .. ARGV[3], 1, 'NX', 'EX', 3600) then return finish(0) end
for i = 4, #ARGV, 2 do
  local run = decode(ARGV[i])
  local keys, rival = keysOf[run[QUEUE]].keys, nil
  -- A failover may have undone the push that raised the layout. A message with meta begins with this byte.
  if run[KEEP] or string.find(ARGV[i + 1], '\31', 1, true) then takeLayout3() end
  if run[KEY] then
    -- The pull has left the key done. If it is done with another message, that one has come and gone meanwhile.
    local doneId = doneWith(run[QUEUE], run[KEY])
    if doneId and doneId ~= tonumber(run[ID]) then run[KEY] = false else forgetDone(run[QUEUE], run[KEY]) end
  end
  if run[KEY] and call('HSETNX', keys, run[KEY], run[ID]) == 0 then rival, run[KEY] = load(call('HGET', keys, run[KEY])), false end
  add(run[QUEUE], 'pulled', -run[COUNT])
  -- A push with its key has come meanwhile. If that was meant to replace it, it has.
  if not (rival and rival[REPLACES]) then
    write(HSET, BODIES, run[ID], ARGV[i + 1])
    if run[FORMER_KEY] then listFormerKey(run) end
    putBack(run)
  end
end
return finish(0)
