-- What `stats` and `census` share.

-- When the oldest ready message became ready, judging by the few highest priorities and by the next to move up in a group.
-- Those that have been in line longest lie where the ones that entered at the front meet the others.
local function oldestReady(queue)
  local oldest, after = now, nil
  local function note(run)
    if run then oldest = math.min(oldest, readyAtOf(run)) end
  end
  for _ = 1, 4 do
    local first, member = eachReady(queue, true, 1, after)()
    if not first then break end
    local middle = sub(member, 1, 10) .. 'b'
    after = sub(member, 1, 10) .. '~'
    note(first)
    note((eachReady(queue, false, 1, after)()))
    if sub(member, 11, 11) == 'a' then
      note((eachReady(queue, true, 1, middle)()))
      note((eachReady(queue, false, 1, middle)()))
    end
  end
  note((eachReady(queue, true, 1, '9', true)()))
  return oldest
end

-- A queue's ready, delayed and leased messages and the age of the oldest; and then its bytes and totals.
local function countsOf(queue)
  local stored = call('HMGET', P .. 'counts:' .. queue, 'ready', 'delayed', 'leased', 'bytes', 'pushed', 'pulled', 'acked', 'retried', 'dead', 'expired')
  for i = 1, #stored do stored[i] = tonumber(stored[i] or 0) end
  local ready, delayed, leased = unpack(stored)
  -- The count of leases includes held messages, which no reply counts.
  if leased > 0 then leased = math.max(leased - heldOf(queue), 0) end
  return { ready, delayed, leased, ready > 0 and now - oldestReady(queue) or 0 }, { unpack(stored, 4) }
end

-- One page of the shard's queues, and the cursor of the next or "0".
local function pageOfQueues(cursor, withEmpty)
  local page, names = call('ZSCAN', QUEUES, cursor, 'COUNT', 100), {}
  for i = 1, #page[2], 2 do
    if withEmpty or page[2][i + 1] == '0' then names[#names + 1] = page[2][i] end
  end
  return names, page[1]
end
