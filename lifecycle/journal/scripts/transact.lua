#!lua
-- Guards, then writes. Redis does not roll a script back, so all that could refuse a write is
-- checked before the first one. The line above makes a full server refuse the whole script.
-- ARGV: the number of guards; (kind, key, a, b) for each; then (command, key, n, n arguments)...
local TYPES = {
  RPUSH = 'list', HSET = 'hash', HDEL = 'hash', HINCRBY = 'hash', ZADD = 'zset', ZREM = 'zset',
  XADD = 'stream', XTRIM = 'stream',
}
-- These must not stop the writes after them: a counter that someone overwrote with text, and a
-- removal from a key that this script emptied, which a slot on the move calls another node's.
local MAY_FAIL = { HINCRBY = true, HDEL = true, ZREM = true }
local call, tonumber = redis.call, tonumber
local guards = tonumber(ARGV[1])
local checked = {}

for n = 1, guards do
  local i = 4 * n - 2
  local kind, key, a, b = ARGV[i], KEYS[tonumber(ARGV[i + 1])], ARGV[i + 2], ARGV[i + 3]
  local holds
  if kind == 'value' then
    holds = (call('GET', key) or '') == a
  elseif kind == 'field' then
    holds = (call('HGET', key, a) or '') == b
  elseif kind == 'length' then
    holds = call('LLEN', key) == tonumber(a)
  elseif kind == 'head' then
    local head = call('XRANGE', key, '-', a, 'COUNT', b + 1)
    holds = #head == tonumber(b) and head[#head][1] == a
  end
  if not holds then return n end
end

local first, last = 4 * guards + 2, #ARGV
local i = first
while i <= last do
  local command, key, n = ARGV[i], KEYS[tonumber(ARGV[i + 1])], tonumber(ARGV[i + 2])
  if not checked[command] then
    if not redis.acl_check_cmd(command, key, unpack(ARGV, i + 3, i + 2 + n)) then
      return redis.error_reply('NOPERM this user may not run ' .. command)
    end
    checked[command] = true
  end
  if not checked[key] then
    local found = call('TYPE', key).ok
    if found ~= 'none' and command ~= 'DEL' and found ~= TYPES[command] then
      return redis.error_reply('WRONGTYPE ' .. key .. ' holds a ' .. found)
    end
    checked[key] = true
  end
  i = i + 3 + n
end

i = first
while i <= last do
  local command, n = ARGV[i], tonumber(ARGV[i + 2])
  local run = MAY_FAIL[command] and redis.pcall or call
  run(command, KEYS[tonumber(ARGV[i + 1])], unpack(ARGV, i + 3, i + 2 + n))
  i = i + 3 + n
end
return 0
