-- ARGV[3..]: queue, the change as JSON with `false` for what is cleared, and how many queues may have settings.
-- Returns all the settings, or 0 if too many queues have some.
allowWhenFull()
advance()
local queue, change = ARGV[3], cjson.decode(ARGV[4])
if not next(change) or (change.ifSqs and change.ifSqs ~= (settingsOf(queue).sqs or '')) then return finish(replyOfSettings(queue)) end
local changesOf, growth, before = { [queue] = change }, 0, {}
if change.deadRetentionMs ~= nil then changesOf[queue .. '.dead'] = { retentionMs = change.deadRetentionMs } end
change.deadRetentionMs, change.ifSqs = nil, nil

for name, own in pairs(changesOf) do
  local settings, length, at = settingsOf(name), own.pauseMs, own.pausedUntil
  before[name] = { retention = settings.retentionMs or FAR, window = settings.rate and settings.rate.perMs }
  if next(settings) then growth = growth - 1 end
  own.pauseMs, own.pausedUntil = nil, nil
  for setting, value in pairs(own) do settings[setting] = value or nil end
  if own.paused == false or length ~= nil or at ~= nil then setPause(settings, length and now + math.ceil(length * 1000) or at and at * 1000) end
  if next(settings) then growth = growth + 1 end
end
if growth > 0 and not hasRoomForSettings(ARGV[5] - growth + 1) then return finish(0) end

for name, old in pairs(before) do
  local settings = settingsOf(name)
  saveSettings(name, settings)
  if old.window ~= (settings.rate and settings.rate.perMs) then call('HDEL', P .. 'deliveries', name) end
  if not settings.retentionMs then
    call('HDEL', P .. 'retiming', name)
  elseif settings.retentionMs < old.retention then
    retimeSome(name, '-')
  end
end
return finish(replyOfSettings(queue))
