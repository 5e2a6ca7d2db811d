-- ARGV[3..]: lease, then id and nonce of each lease. Returns the numbers of the stale ones.
if not begin() then return finish('again') end
local runs, stale = leasesFrom(4, false)
for _, run in ipairs(runs) do
  detach(run)
  run[DUE] = now + ARGV[3]
  attach(run, not isOnLastAttempt(run))
end
return finish(stale)
