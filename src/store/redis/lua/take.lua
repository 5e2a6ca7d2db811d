-- ARGV[3..]: queue, end, count, bytes, "1" to take at least one.
-- Returns why it stopped, the time to the next timer, and for each run its fields and its body.
if not begin() then return finish('again') end
local queue, taken = ARGV[3], {}
local why = takeReady(queue, ARGV[4] == 'front', tonumber(ARGV[5]), tonumber(ARGV[6]), ARGV[7] == '1', function(run, body)
  remove(run)
  add(queue, 'pulled', run[COUNT])
  taken[#taken + 1] = { cmsgpack.pack(run), body }
end)
return finish({ why, watch(queue, why), taken })
