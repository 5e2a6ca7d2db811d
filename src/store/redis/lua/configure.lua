-- ARGV[3..]: queue, the change as JSON with `false` for what is cleared, and how many queues may have settings.
-- Returns all the settings, or 0 if too many queues have some.
allowWhenFull()
advance()
local queue = ARGV[3]
local settings, change = settingsOf(queue), cjson.decode(ARGV[4])
if not next(change) then return finish(replyOfSettings(queue)) end
local isNew, retention, window = not next(settings), settings.retentionMs or FAR, settings.rate and settings.rate.perMs
local length, at = change.pauseMs, change.pausedUntil
change.pauseMs, change.pausedUntil = nil, nil
for name, value in pairs(change) do settings[name] = value or nil end
if change.paused == false or length ~= nil or at ~= nil then setPause(settings, length and now + math.ceil(length * 1000) or at and at * 1000) end

if isNew and next(settings) and not hasRoomForSettings(tonumber(ARGV[5])) then return finish(0) end
saveSettings(queue, settings)
if window ~= (settings.rate and settings.rate.perMs) then call('HDEL', P .. 'deliveries', queue) end
if not settings.retentionMs then
  call('HDEL', P .. 'retiming', queue)
elseif settings.retentionMs < retention then
  retimeSome(queue, '-')
end
return finish(replyOfSettings(queue))
