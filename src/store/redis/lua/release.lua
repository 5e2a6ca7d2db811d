-- ARGV[3..]: the ids and the nonces of leases, outcome, delay, pause, how many queues may have settings, and
-- perhaps an error and its stack. Those are followed by pairs of a level of memory, highest first, and the error to store
-- past it. Returns the numbers of the stale ones.
local LARGE_BYTES = 65536
local isFull = isRedisFull()
advance()
local runs, stale = leasesOf(cjson.decode(ARGV[3]), cjson.decode(ARGV[4]))
if ARGV[7] ~= '0' then
  for _, run in ipairs(runs) do lengthenPause(run[QUEUE], now + ARGV[7], tonumber(ARGV[8])) end
end
local reason, stack = ARGV[9], ARGV[10]
local bytes = reason and #runs * (#reason + #stack) or 0
if bytes > (isFull and 0 or LARGE_BYTES) then
  local level, scale = memoryLevel(runs[1][QUEUE])
  local whole = level and level + bytes / scale or isFull and FAR or 0
  if whole > tonumber(ARGV[13]) then reason, stack = (level or 0) > tonumber(ARGV[11]) and ARGV[12] or ARGV[14], '' end
end
release(runs, ARGV[5], tonumber(ARGV[6]), reason, stack ~= '' and stack)
return finish(stale)
