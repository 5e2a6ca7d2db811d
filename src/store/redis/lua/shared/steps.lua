-- The steps of a batch: the pushes, acks and reserves that a server has gathered. Each runs as a script of its own would.
-- ARGV[3]: the steps as JSON, with `false` for none. ARGV[4..]: the bodies of all the pushes.
--
-- { PUSH, queue, count, front, replaces, separate, terms } gives 0 if Redis is full, and otherwise what `push` says, or {}.
-- { ACK, ids, nonces } gives the numbers of the stale ones.
-- { RESERVE, queue, front, count (at most 1000), bytes, at least one, waits, lease, max attempts, nonce, the worker's free
--   slots, how long to put suspects off, the level of memory up to which first deliveries are made } gives why it
--   stopped, the time to the next timer, and in one list the id, attempt and body of each run. If Redis is full, its
--   level in millionths, its `maxmemory` and the queue's leases follow. It gives "again" if it must be left to another script.
local PUSH, ACK = 1, 2
-- From a reserve that `waits`, and would have to wait for a push of this script. It looks again at the end.
local LATER = 1
local MAX_LEASES = 1000

local isFull = isRedisFull()
local steps, results, lastPush = cjson.decode(ARGV[3]), {}, {}
for i = 1, #steps do
  if steps[i][1] == PUSH then lastPush[steps[i][2]] = i end
end
-- The step that is next, and the arguments before its bodies.
local current, skipped = 1, 3
-- What the reserves may still take between them.
local leasesLeft, bytesLeft = MAX_LEASES, MAX_BYTES

local function isPushComing(queue) return (lastPush[queue] or 0) > current end

-- Returns whether all the steps have been run. It stops before one for which its function returns nothing.
local function runSteps(onPush, onAck, onReserve, afterEach)
  while steps[current] do
    local step = steps[current]
    local kind = step[1]
    local result = (kind == PUSH and onPush or kind == ACK and onAck or onReserve)(unpack(step, 2))
    if not result then return false end
    if kind == PUSH then skipped = skipped + #step[7] / TERMS end
    if result == LATER then steps[#steps + 1], step.place = step, current else results[step.place or current] = result end
    current = current + 1
    if afterEach and steps[current] then afterEach() end
  end
  return true
end
