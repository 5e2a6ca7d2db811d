-- How full Redis is. `store/headroom.ts` says what follows from that.
-- What a lease may still grow by if it fails.
local FAILURE_BYTES = 250
local MIN_SCALE_BYTES = 1048576

-- Only as a script's first write, after which it may go on either way. This one would take memory, but for being empty.
local function isRedisFull()
  local outcome = redis.pcall('SETRANGE', P .. 'nothing', '0', '')
  if type(outcome) ~= 'table' then return false end
  allowWhenFull()
  return string.find(outcome.err, 'OOM', 1, true) ~= nil
end

-- The level if the queue's leases failed, the bytes that one level stands for, and `maxmemory`.
-- Nothing if Redis does not tell.
local function memoryLevel(queue)
  local info = redis.pcall('INFO', 'memory')
  local limit = type(info) == 'string' and tonumber(string.match(info, 'maxmemory:(%d+)') or 0) or 0
  if limit == 0 then return nil end
  local used = string.match(info, 'used_memory:(%d+)') - (string.match(info, 'mem_not_counted_for_evict:(%d+)') or 0)
  local scale = math.max(limit, MIN_SCALE_BYTES)
  return 1 + (used + countOf(queue, 'leased') * FAILURE_BYTES - limit) / scale, scale, limit
end
