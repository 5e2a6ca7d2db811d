-- What the scripts behind `list` share.

-- How many members of a sorted set come up to this one, which need not be there any more.
local function rankAfter(key, score, member)
  local mark = member .. '~'
  call('ZADD', key, score, mark)
  local rank = call('ZRANK', key, mark)
  call('ZREM', key, mark)
  return rank
end

-- A run as a listing of `queue` shows it, and the bytes that this takes. `ListedRun` names the fields.
local function describe(queue, run, place, givenBody)
  local state = stateOf(queue, run)
  local due = (state == 'delayed' or state == 'leased') and run[DUE]
  -- A dead letter that was given no error failed when it died.
  local failed = run[FAILED] or (state == 'dead' and run[ATTEMPTS] > 0 and run[ENTERED])
  local body, reason, stack = givenBody or call('HGET', BODIES, run[ID]), run[ERROR], run[STACK] or false
  local key, group = run[KEY] or run[FORMER_KEY] or false, run[GROUP] or false
  return { place, run[ID], state, body, run[ATTEMPTS], run[PRIORITY], run[PUSHED], key, group, due, failed or false, reason, stack },
    #body + #(reason or '') + #(stack or '')
end
