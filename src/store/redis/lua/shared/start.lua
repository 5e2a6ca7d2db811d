-- Comes before every script. docs/internals/formats.md describes the keys.
-- KEYS[1]: the shard's prefix, whose hash tag all its keys share. KEYS[2]: a key of the shard that never exists.
-- ARGV[1]: "1" if the caller has waited long enough for timers. ARGV[2]: the time, or "" for that of Redis.
-- That begins with "+" if it is the time of an earlier script of the same request.
-- Times are whole microseconds. Numbers are exact in Lua up to 2^53, but `..` and tostring keep only
-- 14 digits, so they become text through %d alone.
local call, format, sub = redis.call, string.format, string.sub
local unpack = unpack
local P = KEYS[1]

local now = tonumber(ARGV[2])
if not now then
  local time = call('TIME')
  now = time[1] * 1000000 + time[2]
end

-- A run is one or more messages with consecutive ids and the same terms. These are its fields;
-- `false` is none. ID is that of its first message, as text. Those after TIMER may be left off the end.
local ID, QUEUE, STATE, COUNT, BYTES, PRIORITY, PLACE, FRONT = 1, 2, 3, 4, 5, 6, 7, 8
local PUSHED, DUE, EXPIRES, ATTEMPTS, MAX_ATTEMPTS, KEY, ERROR, NONCE, TIMER = 9, 10, 11, 12, 13, 14, 15, 16, 17
local FAILED, STACK = 18, 19
-- When it came to its queue, if not by its push. Its group, and once it has joined that, a number that
-- orders it there and the turn by which it is listed.
local ENTERED, GROUP, JOINED, TURN = 20, 21, 22, 23
-- Whether it was pushed with `replace`. The id of its successor, or of the holder of the key that it waits for.
local REPLACES, SUCCESSOR, HOLDER = 24, 25, 26
-- The key that a dead letter had, and a number that orders it among others that had it. Whether a lease is in `leased:`.
local FORMER_KEY, DIED, IS_LISTED = 27, 28, 29
-- How long its key stays taken once it is done.
local KEEP = 30
-- A push gives so many terms for each run: count, priority, delay, and ttl, key, group and keep or `false`.
-- A keep that counts from the push is negated.
local TERMS = 7

local totals = { pushed = 0, pulled = 0, acked = 0, retried = 0, dead = 0, expired = 0 }
-- Whether timers are due that this script has left unapplied.
local isBehind = false

local function text(number) return format('%d', number) end

-- For a field after STACK. A list with a gap would be stored as a map.
local function set(run, field, value)
  for gap = #run + 1, field - 1 do run[gap] = false end
  run[field] = value
end

-- A run that a waiting pull has gathered is stored as a lease, marked by its nonce. It counts no attempt.
local function isHeld(run) return run[NONCE] and sub(run[NONCE], 1, 1) == 'h' end

local FAR = 9000000000000000

-- Text that sorts by `order`, or against it and before all that is not reversed.
local function sortable(order, isReversed) return format(isReversed and 'a%016d' or 'b%016d', isReversed and FAR - order or order) end

-- How the members of a ready list begin. Higher priorities sort first.
local function rankOf(priority) return format('%010d', 2147483647 - priority) end

local function isDeadQueue(queue) return sub(queue, -5) == '.dead' end

-- A full Redis refuses a script whose first write could take memory, and lets one that has begun go on.
local function allowWhenFull() call('DEL', P .. 'nothing') end

-- What the server must hear of, whatever it asked for. `scripts/notices.ts` describes the kinds.
local DEATHS, NEXT_SWEEP, HAS_LAYOUT_3 = 1, 2, 3
local notices

local function notify(notice)
  notices = notices or {}
  notices[#notices + 1] = notice
end

-- Where a reply has the script's own result.
local RESULT = 9

local function reply(result)
  return { totals.pushed, totals.pulled, totals.acked, totals.retried, totals.dead, totals.expired, now, isBehind and 1 or 0, result, notices }
end
