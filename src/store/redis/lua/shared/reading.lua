-- Reads a queue's line.
local MAX_RUNS = 500

-- How a script that reads begins. If this is false, it returns "again", and is repeated when timers have been applied.
local function begin()
  allowWhenFull()
  advance()
  return not isBehind or ARGV[1] == '1'
end

-- Whether timers that have been left unapplied could give the queue a message.
local function mayGain(queue)
  -- A new retention can take long to reach every run, and makes no other timer late.
  if call('ZCOUNT', TIMERS, '-inf', text(now)) == 0 then return false end
  return call('ZCOUNT', P .. 'delayed:' .. queue, '-inf', text(now)) > 0
    or countOf(queue, 'leased') > 0
    or (isDeadQueue(queue) and countOf(sub(queue, 1, -6), 'leased') > 0)
end

-- Up to `limit` members of a ready list that come next from one end, after the member `after` if that is given.
-- Those behind the first of their group come last from either end, if they are wanted at all.
local function nextMembers(queue, front, after, limit, withBehind)
  local ready, last = keysOf[queue].ready, withBehind and '+' or '(9'
  if not front and (not after or sub(after, 1, 1) ~= '9') then
    local members = after and call('ZREVRANGEBYLEX', ready, '(' .. after, '[' .. sub(after, 1, 10), 'LIMIT', '0', limit) or {}
    if #members > 0 then return members end
    local top = call('ZRANGEBYLEX', ready, after and '(' .. sub(after, 1, 10) .. '~' or '-', '(9', 'LIMIT', '0', '1')[1]
    if top then return call('ZREVRANGEBYLEX', ready, '(' .. sub(top, 1, 10) .. '~', '[' .. sub(top, 1, 10), 'LIMIT', '0', limit) end
    if not withBehind then return members end
    after = '9'
  end
  return call('ZRANGEBYLEX', ready, after and '(' .. after or '-', last, 'LIMIT', '0', limit)
end

-- Yields the ready runs from one end, each with its member. It reads ahead for `wanted` messages, guessing
-- that the next runs are as long as the last. If `most` is given, that bounds the first read, and then doubles.
local function eachReady(queue, front, wanted, after, withBehind, most)
  local members, packed, at, length = {}, nil, 0, wanted
  return function()
    if at == #members then
      local limit = math.min(wanted > 0 and math.ceil(wanted / length) or MAX_RUNS, most or MAX_RUNS, MAX_RUNS)
      local ids = {}
      members, at, most = nextMembers(queue, front, members[at] or after, text(limit), withBehind), 0, most and most * 2
      if #members == 0 then return nil end
      for i = 1, #members do ids[i] = sub(members[i], 28) end
      packed = read(META, ids)
    end
    at = at + 1
    local run = decode(packed[at])
    length = run[COUNT]
    wanted = wanted - length
    return run, members[at]
  end
end
