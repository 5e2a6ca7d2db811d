-- The steps of a batch: the pushes, acks, reserves and pulls that a server has gathered. Each runs as a script of its own would.
-- ARGV[3]: the steps as JSON, with `false` for none. ARGV[4..]: the bodies of all the pushes.
--
-- { PUSH, queue, count, front, replaces, separate, terms, needs layout 3, reports } gives what `push` refused, or {}.
--   If it reports, it gives that list and the report.
-- { ACK, ids, nonces, the patterns of a scope } gives the numbers of the stale ones.
-- { RESERVE, queue, front, count (at most 1000), bytes, at least one, waits, lease, max attempts, nonce, the worker's free
--   slots, how long to put suspects off, the level of memory up to which first deliveries are made } gives why it
--   stopped, the time to the next timer, and the list that `addLeased` makes. If Redis is full, its
--   level in millionths, its `maxmemory` and the queue's leases follow.
-- { PULL, queue, front, count, bytes, at least one, waits, follows another, when to hold the messages and not remove them
--   ("always", or "short" if the queue runs out), the nonce and the length of a hold } gives the same first two. In the list,
--   each run has its id and nonce if it is held, or else its packed fields and "", and then its body. Last comes 1 if the
--   queue has a `maxLength`.
-- Either of those gives "again" if it must be left to another script.
local PUSH = 1
-- From a reserve or pull that `waits`, and would have to wait for a push of this script. It looks again at the end.
local LATER = 1
local MAX_LEASES = 1000

local isFull = isRedisFull()
local steps, results, lastPush = cjson.decode(ARGV[3]), {}, {}
for i = 1, #steps do
  if steps[i][1] == PUSH then lastPush[steps[i][2]] = i end
end
-- The step that is next, and the arguments before its bodies.
local current, skipped = 1, 3
-- What the reserves and pulls may still take between them. Each lease is a run.
local runsLeft, bytesLeft = MAX_LEASES, MAX_BYTES

local function isPushComing(queue) return (lastPush[queue] or 0) > current end

-- Lists the `i`th run of a reserve, as `operations/reserve.ts` reads it.
local function addLeased(taken, i, run, body)
  local at = i * 6
  taken[at - 5], taken[at - 4], taken[at - 3] = tonumber(run[ID]), run[ATTEMPTS], run[PUSHED]
  taken[at - 2], taken[at - 1], taken[at] = run[KEY] or run[FORMER_KEY] or false, run[GROUP] or false, body
end

-- Returns whether all the steps have been run. It stops before one whose kind has no function, or one that returns nothing.
local function runSteps(functions, afterEach)
  while steps[current] do
    local step = steps[current]
    local kind = step[1]
    local result = functions[kind] and functions[kind](unpack(step, 2))
    if not result then return false end
    if kind == PUSH then skipped = skipped + #step[7] / TERMS end
    if result == LATER then steps[#steps + 1], step.place = step, current else results[step.place or current] = result end
    current = current + 1
    if afterEach and steps[current] then afterEach() end
  end
  return true
end
