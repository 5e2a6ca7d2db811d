-- ARGV[3..]: queue, the member of its dead queue to go on after, the place to end at or "" to go newest first, and
-- about the most letters and bytes of errors. Returns 1 if more may follow, and as JSON each run's member, count and error.
-- The first run may begin before that member. One that has expired has no error, but `false`.
if not begin() then return finish('again') end
local key, after, last = keysOf[ARGV[3] .. '.dead'].newest, ARGV[4], ARGV[5]
local lettersLeft, errorBytesLeft, bytesLeft = tonumber(ARGV[6]), tonumber(ARGV[7]), MAX_BYTES
local members = last == '' and call('ZREVRANGEBYLEX', key, '(' .. after, '-', 'LIMIT', '0', MAX_RUNS)
  or call('ZRANGEBYLEX', key, '[' .. (memberAround(key, after) or after), '(' .. last .. '~', 'LIMIT', '0', MAX_RUNS)

-- A run's record has its stack too, so they are read a few at a time.
local AT_ONCE, found = 50, {}
for from = 0, #members - 1, AT_ONCE do
  local ids = {}
  for i = 1, math.min(AT_ONCE, #members - from) do ids[i] = sub(members[from + i], -16) end
  for i, packed in ipairs(read(META, ids)) do
    local run, at = decode(packed), from + i
    local reason = run[ERROR] or ''
    found[at * 3 - 2], found[at * 3 - 1], found[at * 3] = members[at], run[COUNT], not isExpired(run) and reason
    lettersLeft, errorBytesLeft, bytesLeft = lettersLeft - run[COUNT], errorBytesLeft - #reason, bytesLeft - #packed
    if at > 1 and (lettersLeft <= 0 or errorBytesLeft <= 0 or bytesLeft <= 0) then return finish({ 1, cjson.encode(found) }) end
  end
end
return finish({ #members == MAX_RUNS and 1 or 0, #found > 0 and cjson.encode(found) or '[]' })
