-- How much a queue's settings let it deliver. Deliveries are counted in buckets of a hundredth of the
-- rate's window, stored as one list of times and counts, oldest first.

-- A bucket counts for two hundredths longer than the window: one for its own width, and one for the way to the worker.
local function lifeOfBucket(rate) return rate.perMs * 1020 end

local function bucketsOf(queue, rate)
  local packed, recent = call('HGET', P .. 'deliveries', queue), {}
  local all = packed and decode(packed) or {}
  for i = 1, #all, 2 do
    -- One from far in the future was counted while the clock was ahead.
    if math.abs(now - all[i]) < lifeOfBucket(rate) then recent[#recent + 1], recent[#recent + 2] = all[i], all[i + 1] end
  end
  return recent
end

local function noteDeliveries(queue, rate, count)
  local buckets = bucketsOf(queue, rate)
  local size = #buckets
  if size > 0 and now - buckets[size - 1] < rate.perMs * 10 then
    buckets[size] = buckets[size] + count
  else
    buckets[size + 1], buckets[size + 2] = now, count
  end
  call('HSET', P .. 'deliveries', queue, encode(buckets))
end

-- How many more messages these limits let a queue deliver, and if the rate allows none, the microseconds
-- until it may allow more. Held messages can be delivered at any moment, so they count against the rate.
local function permittedOf(queue, rate, concurrency)
  local held = heldOf(queue)
  local slots = concurrency and math.max(concurrency - countOf(queue, 'leased') + held, 0) or FAR
  if not rate then return slots end
  local buckets, left = bucketsOf(queue, rate), rate.count - held
  for i = 2, #buckets, 2 do left = left - buckets[i] end
  if left > 0 then return math.min(slots, left) end
  return 0, buckets[1] and buckets[1] - now + lifeOfBucket(rate)
end
