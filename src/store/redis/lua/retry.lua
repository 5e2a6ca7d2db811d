-- ARGV[3..]: queue, "key" or "id", that, and a state or "". Returns 1 if it named a delayed message or a dead letter, and otherwise 0.
if not begin() then return finish('again') end
local queue = ARGV[3]
for _, run in ipairs(named(queue, ARGV[4], ARGV[5], ARGV[6])) do
  if run[QUEUE] == queue and run[STATE] == 'delayed' then
    detach(run)
    run[DUE] = math.min(run[DUE], now)
    -- A successor still waits for the lease before it.
    if run[HOLDER] then attach(run) else enqueue(run, run[FRONT]) end
    return finish(1)
  elseif run[QUEUE] ~= queue and run[STATE] ~= 'leased' then
    local key = run[FORMER_KEY]
    local isFree = key and claimFormerKey(queue, key)
    detach(run)
    revive(run, queue, isFree and key)
    return finish(1)
  end
end
return finish(0)
