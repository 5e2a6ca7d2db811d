-- Makes the writes so far, so that the next step of a script finds all as another script would.
local function endStep()
  if groupsOf then saveGroups() end
  flush()
  groupsOf, saved = nil, {}
  if hasSetOverdue then advance() end
end

-- Ends a script that may have writes to make.
local function finish(result)
  if groupsOf then saveGroups() end
  flush()
  for queue, change in pairs(changes) do
    if isConfigured and (change.leased or 0) < 0 and settingsOf(queue).concurrency then woken[queue] = true end
  end
  return conclude(result)
end
