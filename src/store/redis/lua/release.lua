-- ARGV[3..]: the arguments of `leasesOf` as one list, outcome, delay, pause, how many queues may have settings, and
-- perhaps an error and its stack. Those are followed by pairs of a level of memory, highest first, and the error to store
-- past it. Returns the numbers of the stale ones.
local LARGE_BYTES = 65536
local isFull = isRedisFull()
advance()
local runs, stale = leasesOf(unpack(cjson.decode(ARGV[3])))
if ARGV[6] ~= '0' then
  for _, run in ipairs(runs) do lengthenPause(run[QUEUE], now + ARGV[6], tonumber(ARGV[7])) end
end
local reason, stack = ARGV[8], ARGV[9]
local bytes = reason and #runs * (#reason + #stack) or 0
if bytes > (isFull and 0 or LARGE_BYTES) then
  local level, scale = memoryLevel(runs[1][QUEUE])
  local whole = level and level + bytes / scale or isFull and FAR or 0
  if whole > tonumber(ARGV[12]) then reason, stack = (level or 0) > tonumber(ARGV[10]) and ARGV[11] or ARGV[13], '' end
end
release(runs, ARGV[4], tonumber(ARGV[5]), reason, stack ~= '' and stack)
return finish(stale)
