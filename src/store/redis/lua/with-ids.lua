-- ARGV[3..]: queue, and ids. Looks for a bounded number of them. Returns how many, and for each that is in the queue
-- or in its dead queue, a listed run of that message alone.
if not begin() then return finish('again') end
local MAX_IDS, MAX_ABSENT = 200, 3000
local queue, found, bytes, absent, cut = ARGV[3], {}, 0, { count = 0 }, {}
for at = 4, #ARGV do
  local id = tonumber(ARGV[at])
  local run = withId(queue, id, isStored, absent)
  if run then
    if isHeld(run) then run[DUE] = false end
    -- Neighbours in a run share one reading of its body.
    if cut.id ~= run[ID] then
      local body = call('HGET', BODIES, run[ID])
      cut, bytes = { id = run[ID], body = body, ends = endsOf(body, run[COUNT]) }, bytes + #body
    end
    local part, body = slice(run, cut.body, cut.ends, id - run[ID], id - run[ID] + 1)
    local listed, size = describe(queue, part, '', body)
    found[#found + 1], bytes = listed, bytes + size
  end
  if at - 3 == MAX_IDS or bytes > MAX_BYTES / 4 or absent.count > MAX_ABSENT then return finish({ at - 3, found }) end
end
return finish({ #ARGV - 3, found })
