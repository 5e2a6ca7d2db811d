-- Done keys. A record is four numbers in a row: when it ends, the message's id, its attempt, and when it was done.
-- It counts for nothing from its end on, whenever `sweep.lua` gets to remove it. Only a shard of layout 3 has any.

-- A queue's records are looked at this often, even if none is expected to have ended.
local MAX_SWEEP_GAP = 600000000
-- By queue: when the records that this script has made are first to be looked at.
local sweepTimes

-- A record to store. Its queue is then swept in time.
local function recordUntil(queue, endsAt, id, attempt, doneAt)
  sweepTimes = sweepTimes or {}
  sweepTimes[queue] = math.min(sweepTimes[queue] or now + MAX_SWEEP_GAP, endsAt)
  return encode(endsAt, id, attempt, doneAt)
end

-- The same for a run that is done.
local function recordOf(run, attempt) return recordUntil(run[QUEUE], now + run[KEEP], tonumber(run[ID]), attempt, now) end

-- Adds to `holders` the id that each done one of these keys had. A record that has ended makes way for a new holder.
local function addDoneKeys(queue, keys, holders)
  local done = P .. 'done:' .. queue
  for i, record in ipairs(read(done, keys)) do
    if record then
      local endsAt, id = decode(record)
      if endsAt > now then holders[keys[i]] = holders[keys[i]] or id else call('HDEL', done, keys[i]) end
    end
  end
end

-- The id, attempt and time of the message that a key is done with, or nothing.
local function doneWith(queue, key)
  local record = layout == '3' and call('HGET', P .. 'done:' .. queue, key)
  if not record then return nil end
  local endsAt, id, attempt, doneAt = decode(record)
  if endsAt > now then return id, attempt, doneAt end
end

local function forgetDone(queue, key)
  if layout == '3' then call('HDEL', P .. 'done:' .. queue, key) end
end

-- Whether a dead letter may have its key back. If so, a record of it that has ended makes way.
local function claimFormerKey(queue, key)
  if call('HEXISTS', P .. 'keys:' .. queue, key) == 1 or doneWith(queue, key) then return false end
  forgetDone(queue, key)
  return true
end

-- Tells the server when the shard's records are next to be looked at, if it has any.
local function notifyOfSweep()
  local at = call('ZRANGE', P .. 'sweeps', '0', '0', 'WITHSCORES')[2]
  if at then notify({ NEXT_SWEEP, at - now }) end
end
