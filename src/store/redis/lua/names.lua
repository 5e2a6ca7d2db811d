-- ARGV[3..]: the number of the source to go on with, and the cursor of its scan.
-- Returns a bounded number of the names of the shard's queues, and then the same two unless it has reached the end.
local SOURCES = { { 'ZSCAN', QUEUES }, { 'HSCAN', P .. 'settings' }, { 'HSCAN', P .. 'scheduled' }, { 'ZSCAN', P .. 'sweeps' } }
local names, cursor = {}, ARGV[4]
for at = tonumber(ARGV[3]), #SOURCES do
  local page = call(SOURCES[at][1], SOURCES[at][2], cursor, 'COUNT', 500)
  for i = 1, #page[2], 2 do
    if at > 1 or page[2][i + 1] == '0' then names[#names + 1] = page[2][i] end
  end
  cursor = page[1]
  if cursor ~= '0' then return reply({ names, at, cursor }) end
end
return reply({ names })
