-- Runs the pushes, acks and reserves that a server has gathered, each as if it were a script of its own.
-- ARGV[3]: the steps as JSON. Each is a list of its kind and its arguments, with `false` for none.
-- ARGV[4..]: the bodies of all the pushes. Returns the result of each step.
local PUSH, ACK = 1, 2
local isFull = isRedisFull()
local steps, results, skipped, lastPush, putOff = cjson.decode(ARGV[3]), {}, 3, {}, {}

for i, step in ipairs(steps) do
  if step[1] == PUSH then lastPush[step[2]] = i end
end
advance()

for i, step in ipairs(steps) do
  if i > 1 then endStep() end
  local queue = step[2]
  if step[1] == PUSH then
    local _, _, count, front, replaces, separate, terms = unpack(step)
    -- A full Redis lets a script go on once it has written, so the push is refused here.
    results[i] = isFull and 0 or push(queue, claim(count), front, replaces, separate, terms, ARGV, skipped) or {}
    skipped = skipped + #terms / TERMS
  elseif step[1] == ACK then
    results[i] = ack(step[2], step[3])
  else
    -- One that would wait for a push of this script looks again after it, and so needs no wake-up.
    results[i] = reserve(isFull, (lastPush[queue] or 0) > i, unpack(step, 2))
    if not results[i] then putOff[#putOff + 1] = i end
  end
end

for _, i in ipairs(putOff) do
  endStep()
  results[i] = reserve(isFull, false, unpack(steps[i], 2))
end
return finish(results)
