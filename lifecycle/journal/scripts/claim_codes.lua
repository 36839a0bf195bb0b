#!lua
-- Gives each claim a code, the same one however often it asks; '' when the stock is out.
-- KEYS: stock, claims, holders, unsettled claims. ARGV: a stamp for this call, then the claims.
local refs = {}
for i = 2, #ARGV do
  local claim = ARGV[i]
  local ref = redis.call('HGET', KEYS[2], claim) or redis.call('LPOP', KEYS[1])
  if ref then
    redis.call('HSET', KEYS[2], claim, ref)
    redis.call('HSET', KEYS[3], ref, claim)
    redis.call('HSET', KEYS[4], claim, ARGV[1])
  end
  refs[i - 1] = ref or ''
end
return refs
