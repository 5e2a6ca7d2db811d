-- ARGV[3]: queue. Removes a bounded number of its runs; returns how many messages, and how many are left.
-- The count must be exact, so it waits for every timer.
if not begin() or isBehind then return finish('again') end
local queue, count, ids = ARGV[3], 0, {}
-- An import into it must begin again.
call('DEL', P .. 'imported:' .. queue)
local function gather(members)
  for _, member in ipairs(members) do ids[#ids + 1] = sub(member, -16) end
end
-- Those behind the first of their group go before it, so that they need not move up.
gather(call('ZRANGEBYLEX', keysOf[queue].ready, '(9', '+', 'LIMIT', '0', '500'))
if #ids < 500 then
  gather(call('ZRANGE', keysOf[queue].delayed, 0, 249))
  gather(call('ZRANGEBYLEX', keysOf[queue].ready, '-', '(9', 'LIMIT', '0', '250'))
end
for _, packed in ipairs(read(META, ids)) do
  local run = decode(packed)
  drop(run)
  count = count + run[COUNT]
end
return finish({ count, countOf(queue, 'ready') + countOf(queue, 'delayed') })
