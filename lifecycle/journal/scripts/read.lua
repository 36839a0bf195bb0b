#!lua flags=no-writes
-- Several reads of one slot at one instant. ARGV: (command, key, n, n arguments)...
local replies, i = {}, 1
while i <= #ARGV do
  local n = tonumber(ARGV[i + 2])
  replies[#replies + 1] = redis.call(ARGV[i], KEYS[tonumber(ARGV[i + 1])], unpack(ARGV, i + 3, i + 2 + n))
  i = i + 3 + n
end
return replies
