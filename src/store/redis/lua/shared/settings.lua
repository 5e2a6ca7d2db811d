-- A queue's settings. A timed pause is two of them: `pausedSince` and `pausedUntil`, in microseconds.
-- It is also in `pauses`, so that it is cleared away even if nobody uses its queue again.
local PAUSES_ENDED_AT_ONCE = 100

-- Stores them, and has the queue's waiters look again: those on a paused queue do not ask to be told of its changes.
local function saveSettings(queue, settings)
  if settings.pausedUntil then
    takeLayout3()
    call('ZADD', P .. 'pauses', text(settings.pausedUntil), queue)
  elseif layout == '3' then
    call('ZREM', P .. 'pauses', queue)
  end
  if next(settings) then
    call('HSET', P .. 'settings', queue, encode(settings))
    call('SET', P .. 'configured', '1')
    isConfigured = true
  else
    call('HDEL', P .. 'settings', queue)
    if call('EXISTS', P .. 'settings') == 0 then call('DEL', P .. 'configured') end
  end
  announce(queue)
end

-- A time that has come, or `false`, ends the pause.
local function setPause(settings, at)
  if at and at > now then settings.pausedSince, settings.pausedUntil = now, at else settings.pausedSince, settings.pausedUntil = nil, nil end
end

local function loadSettings(queue)
  local packed = call('HGET', P .. 'settings', queue)
  local settings = packed and decode(packed) or {}
  if not settings.pausedUntil then return settings end
  -- If the clock has gone back to before the pause began, it begins again now. An earlier script's time does not count.
  local early = sub(ARGV[2], 1, 1) == '+' and 0 or math.max(settings.pausedSince - now, 0)
  if settings.pausedUntil <= now or early > 0 then
    setPause(settings, settings.pausedUntil - early)
    saveSettings(queue, settings)
  end
  return settings
end

local knownSettings

local function settingsOf(queue)
  knownSettings = knownSettings or memo(loadSettings)
  return knownSettings[queue]
end

-- Clears away some of the pauses that have ended, and returns whether there are more.
local function endPauses()
  local queues = call('ZRANGEBYSCORE', P .. 'pauses', '-inf', text(now), 'LIMIT', '0', text(PAUSES_ENDED_AT_ONCE + 1))
  for i = 1, math.min(#queues, PAUSES_ENDED_AT_ONCE) do settingsOf(queues[i]) end
  return #queues > PAUSES_ENDED_AT_ONCE
end

-- Nothing if the queue is not paused. Otherwise the microseconds until the pause ends, or -1 if it does not end by itself.
local function pauseOf(settings)
  return settings.paused and -1 or settings.pausedUntil and settings.pausedUntil - now
end

local function hasRoomForSettings(most) return call('HLEN', P .. 'settings') < most end

-- Does nothing if the queue rests until then anyway, or if the `most` queues have settings and it has none.
local function lengthenPause(queue, at, most)
  local settings = settingsOf(queue)
  if at <= (settings.pausedUntil or 0) or not (next(settings) or hasRoomForSettings(most)) then return end
  setPause(settings, at)
  saveSettings(queue, settings)
end

-- Pairs of a name and a value, which is JSON unless it is a number. JSON would keep only 14 digits of that.
local function replyOfSettings(queue)
  local list = {}
  for name, value in pairs(isConfigured and settingsOf(queue) or {}) do
    list[#list + 1] = { name, type(value) == 'number' and value or cjson.encode(value) }
  end
  return list
end
