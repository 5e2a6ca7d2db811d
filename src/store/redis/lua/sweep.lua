-- Removes a bounded number of the done keys that have ended. Returns 1 if it should run again at once, and otherwise 0.
--
-- An index by time would hold each key a second time. So a queue's records are scanned instead, once a sample shows
-- that an eighth of them have ended. That reads about eight for each that it removes, however many the queue has.
local SAMPLE, SHARE, RECORDS_AT_ONCE, QUEUES_AT_ONCE = 64, 8, 500, 10
local SWEEPS, CURSORS = P .. 'sweeps', P .. 'sweeping'
allowWhenFull()

-- When a scan will be worth making, or nothing if no record is left.
local function nextScanOf(done)
  local sample, ends = call('HRANDFIELD', done, SAMPLE, 'WITHVALUES'), {}
  for i = 1, #sample / 2 do ends[i] = decode(sample[i * 2]) end
  table.sort(ends)
  local at = ends[math.ceil(#ends / SHARE)]
  return at and math.min(at, now + MAX_SWEEP_GAP)
end

-- Returns whether it has more to do for the queue, or has done a script's worth.
local function sweep(queue)
  local done, cursor = P .. 'done:' .. queue, call('HGET', CURSORS, queue)
  local at = cursor and now or nextScanOf(done)
  local page = { '0', {} }
  if at and at <= now then
    local ended = {}
    page = call('HSCAN', done, cursor or '0', 'COUNT', RECORDS_AT_ONCE)
    for i = 2, #page[2], 2 do
      if decode(page[2][i]) <= now then ended[#ended + 1] = page[2][i - 1] end
    end
    for from = 1, #ended, MAX_ARGUMENTS do call('HDEL', done, unpack(ended, from, math.min(from + MAX_ARGUMENTS - 1, #ended))) end
    if page[1] ~= '0' then
      call('HSET', CURSORS, queue, page[1])
      return true
    end
    call('HDEL', CURSORS, queue)
    at = nextScanOf(done)
  end
  if at then call('ZADD', SWEEPS, text(at), queue) else call('ZREM', SWEEPS, queue) end
  return #page[2] / 2 > SAMPLE
end

local queues = call('ZRANGEBYSCORE', SWEEPS, '-inf', text(now), 'LIMIT', '0', QUEUES_AT_ONCE)
for _, queue in ipairs(queues) do
  if sweep(queue) then return reply(1) end
end
if #queues == QUEUES_AT_ONCE then return reply(1) end
notifyOfSweep()
return reply(0)
