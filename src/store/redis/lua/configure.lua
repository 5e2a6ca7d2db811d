-- ARGV[3..]: queue, the change as JSON with `false` for what is cleared, and how many queues may have settings.
-- Returns all the settings, or 0 if too many queues have some.
allowWhenFull()
advance()
local queue, key = ARGV[3], P .. 'settings'
local settings, change = settingsOf(queue), cjson.decode(ARGV[4])
if not next(change) then return finish(replyOfSettings(queue)) end
local isNew, retention, window = not next(settings), settings.retentionMs or FAR, settings.rate and settings.rate.perMs
for name, value in pairs(change) do settings[name] = value or nil end

if not next(settings) then
  call('HDEL', key, queue)
  if call('EXISTS', key) == 0 then call('DEL', P .. 'configured') end
elseif isNew and call('HLEN', key) >= tonumber(ARGV[5]) then
  return finish(0)
else
  call('HSET', key, queue, encode(settings))
  call('SET', P .. 'configured', '1')
  isConfigured = true
end
if window ~= (settings.rate and settings.rate.perMs) then call('HDEL', P .. 'deliveries', queue) end
if not settings.retentionMs then
  call('HDEL', P .. 'retiming', queue)
elseif settings.retentionMs < retention then
  retimeSome(queue, '-')
end
-- Waiters on a paused queue do not ask to be told of its changes.
announce(queue)
return finish(replyOfSettings(queue))
