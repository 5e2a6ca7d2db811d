-- ARGV[3..]: queue, end, count, the member to go on after or "".
-- Returns the last member read, or "" at the end, and for each run its id, attempts, error and body.
if not begin() then return finish('again') end
local count, after, bytes, found = tonumber(ARGV[5]), ARGV[6] ~= '' and ARGV[6], 0, {}
while count > 0 and #found < 200 and bytes <= 1048576 do
  local run, member = nextReady(ARGV[3], ARGV[4] == 'front', after)
  if not run then return finish({ '', found }) end
  found[#found + 1] = { run[ID], run[ATTEMPTS], run[ERROR], call('HGET', BODIES, run[ID]) }
  count, bytes, after = count - run[COUNT], bytes + run[BYTES], member
end
return finish({ after or '', found })
