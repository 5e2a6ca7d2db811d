-- ARGV[3..]: queue, "key" or "id", that, and a state or "". Returns 1 if it named a message or a done key, and otherwise 0.
if not begin() then return finish('again') end
local queue, isByKey, state = ARGV[3], ARGV[4] == 'key', ARGV[6]
local run = named(queue, ARGV[4], ARGV[5], state)[1]
local isLive = run and run[QUEUE] == queue
if isByKey and not isLive and (state == '' or state == 'done') and doneWith(queue, ARGV[5]) then
  forgetDone(queue, ARGV[5])
  return finish(1)
end
if not run then return finish(0) end
if isByKey and isLive and state == '' and run[SUCCESSOR] then
  drop(load(run[SUCCESSOR]))
  run = load(run[ID])
end
drop(run)
return finish(1)
