-- ARGV[3]: queue. Returns the oldest and the newest member of its dead queue, or an empty list.
if not begin() then return finish('again') end
local key = keysOf[ARGV[3] .. '.dead'].newest
return finish({ call('ZRANGE', key, 0, 0)[1], call('ZRANGE', key, -1, -1)[1] })
