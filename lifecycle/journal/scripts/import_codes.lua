#!lua
-- KEYS: the store's meta, the codes, the stock. ARGV: the key's check value, (ref, sealed code)...
-- Returns how many codes were new, or -1 when the pool belongs to another key.
redis.call('HSETNX', KEYS[1], 'code_key_check', ARGV[1])
if redis.call('HGET', KEYS[1], 'code_key_check') ~= ARGV[1] then return -1 end
local added = 0
for i = 2, #ARGV, 2 do
  if redis.call('HEXISTS', KEYS[2], ARGV[i]) == 0 then
    redis.call('RPUSH', KEYS[3], ARGV[i])
    redis.call('HSET', KEYS[2], ARGV[i], ARGV[i + 1])
    added = added + 1
  end
end
return added
