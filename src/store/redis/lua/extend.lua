-- ARGV[3..]: the ids and the nonces of leases, and their new length. Returns the numbers of the stale ones.
allowWhenFull()
advance()
local runs, stale = leasesOf(cjson.decode(ARGV[3]), cjson.decode(ARGV[4]), true)
for _, run in ipairs(runs) do
  detach(run)
  run[DUE] = now + ARGV[5]
  attach(run, not isOnLastAttempt(run))
end
return finish(stale)
