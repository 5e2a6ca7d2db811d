-- ARGV[3..]: queue, key, a state or "", count, bytes. Returns the runs that have or had the key, until it has that much.
if not begin() then return finish('again') end
local queue, state, count, room, found = ARGV[3], ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7]), {}
for _, run in ipairs(withKey(queue, ARGV[4], (state == '' or state == 'dead') and count or 0, isPresent)) do
  if state == '' or state == stateOf(queue, run) then
    local listed, size = describe(queue, run, '')
    found[#found + 1], room = listed, room - size
    if #found == count or room < 0 then break end
  end
end
return finish(found)
