-- ARGV[3]: queue. Removes a bounded number of its runs; returns how many messages, and how many are left.
if not begin() then return finish('again') end
local queue, count = ARGV[3], 0
local function drop(id)
  local run = load(id)
  detach(run)
  remove(run)
  count = count + run[COUNT]
end
for _, member in ipairs(call('ZRANGE', P .. 'ready:' .. queue, 0, 249)) do drop(sub(member, 28)) end
for _, id in ipairs(call('ZRANGE', P .. 'delayed:' .. queue, 0, 249)) do drop(id) end
local sizes, change = call('HMGET', P .. 'counts:' .. queue, 'ready', 'delayed'), changes[queue] or {}
return finish({ count, (sizes[1] or 0) + (sizes[2] or 0) + (change.ready or 0) + (change.delayed or 0) })
