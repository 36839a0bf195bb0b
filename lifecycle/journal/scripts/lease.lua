#!lua flags=allow-oom
-- Takes or renews the lease KEYS[1] for the token ARGV[1], for ARGV[2] ms; 0 gives it up.
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
if ARGV[2] == '0' then return redis.call('DEL', KEYS[1]) end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
