-- ARGV[3..]: outcome, delay, "1" if there is an error, the error, then id and nonce of each lease.
-- Returns the numbers of the stale ones.
if not begin() then return finish('again') end
local runs, stale = leasesFrom(7, true)
release(runs, ARGV[3], tonumber(ARGV[4]), ARGV[5] == '1' and ARGV[6])
return finish(stale)
