-- The rule of groups: one message of a group is in the line, leased or waiting for a retry, and the rest
-- wait behind it. A group is stored only while it has such a first. In a dead queue, it is only a label.
local FIRST, LAST_TURN = 1, 2

-- By queue, once a script needs it: the queue's `turn`, the groups `byName`, the names of those that this
-- script has `changed`, and the `highest` priority that has moved up into the line.
local groupsOf

local function groupOf(run)
  groupsOf = groupsOf or memo(function(queue)
    local key = P .. 'groups:' .. queue
    local byName = memo(function(name)
      local packed = call('HGET', key, name)
      return packed and decode(packed) or { false, 0 }
    end)
    -- No group has the empty name.
    return { key = key, turn = tonumber(call('HGET', key, '') or 0), byName = byName, changed = {} }
  end)
  local groups = groupsOf[run[QUEUE]]
  return groups.byName[run[GROUP]], groups
end

local function saveGroups()
  for _, groups in next, groupsOf do
    local key, hasEnded = groups.key, false
    for name, group in next, groups.byName do
      if group[FIRST] then write(HSET, key, name, encode(group)) else write(HDEL, key, name) end
      hasEnded = hasEnded or not group[FIRST]
    end
    write(HSET, key, '', text(groups.turn))
    flush()
    if hasEnded and call('HLEN', key) == 1 then call('DEL', key) end
  end
end

-- Makes a run the first of its group, or else gives it a place behind that.
local function leadOrFollow(run, group, groups)
  if group[FIRST] then run[PLACE] = '9999999999' .. sortable(run[TURN]) else group[FIRST] = run[ID] end
  group[LAST_TURN], groups.changed[run[GROUP]] = math.max(group[LAST_TURN], run[TURN]), true
end

-- Puts a run at one end of the line, or at the back of its group.
local function enqueue(run, front)
  run[STATE], run[PLACE], run[FRONT] = 'ready', false, front
  if run[GROUP] and not run[JOINED] and not keysOf[run[QUEUE]].newest then
    local group, groups = groupOf(run)
    run[JOINED], run[TURN] = claim(1), math.max(group[LAST_TURN], groups.turn) + 1
    leadOrFollow(run, group, groups)
  end
  attach(run)
end

-- For a detached run that leaves its group. If it was the first, the next joins the line, at the other end than it was taken from.
local function passTurn(run, fromFront)
  if fromFront == nil then fromFront = run[ATTEMPTS] == 0 or run[FRONT] end
  local group, groups = groupOf(run)
  local name, wasChanged = underName(run[GROUP]), groups.changed[run[GROUP]]
  groups.changed[run[GROUP]] = true
  if group[FIRST] ~= run[ID] then return end
  if wasChanged then flush() end
  local member = call('ZRANGEBYLEX', P .. 'behind:' .. run[QUEUE], '[' .. name, '(' .. name .. '~', 'LIMIT', '0', '1')[1]
  group[FIRST] = member and sub(member, -16) or false
  if not member then return end
  local first = load(group[FIRST])
  groups.turn, groups.highest = math.max(groups.turn, first[TURN]), math.max(groups.highest or -FAR, first[PRIORITY])
  detach(first)
  enqueue(first, not fromFront)
end

-- Puts back a run that a pull had taken. A later one that has moved up since makes way, unless it has been delivered.
local function putBack(run)
  if run[JOINED] then
    local group, groups = groupOf(run)
    local first = group[FIRST] and load(group[FIRST])
    if first and first[STATE] == 'ready' and first[JOINED] > run[JOINED] then
      detach(first)
      leadOrFollow(first, group, groups)
      attach(first)
      group[FIRST] = false
    end
    leadOrFollow(run, group, groups)
  end
  attach(run)
end
