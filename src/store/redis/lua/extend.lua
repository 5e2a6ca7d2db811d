-- ARGV[3..]: the first three arguments of `leasesOf`, as one list, and the new length. Returns the numbers of the stale ones.
allowWhenFull()
advance()
local ids, nonces, patterns = unpack(cjson.decode(ARGV[3]))
local runs, stale = leasesOf(ids, nonces, patterns, true)
for _, run in ipairs(runs) do
  detach(run)
  run[DUE] = now + ARGV[4]
  attach(run, not isOnLastAttempt(run))
end
return finish(stale)
