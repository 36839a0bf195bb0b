#!lua
-- Queues the facts whose ids are new, as one entry, and remembers their ids.
-- KEYS: the queue, the archive marks, then each fact's id set. ARGV: the limit of a contract's ids,
-- the actor, the mode, then each fact's contract, and its 12 bytes of id hash, 8 of content hash
-- and body. The mode 'look' writes nothing.
-- Returns a letter for each: accepted, duplicate, id reused with other content, contract full, or
-- unsure, when only the database can tell. A mark is 36 bytes, then 3 of each archived id's hash.
local call, sub, find = redis.call, string.sub, string.find
local limit = tonumber(ARGV[1])
local letters, bodies, added, sizes = {}, {}, {}, {}

local function may_be_archived(mark, id)
  local at = find(mark, sub(id, 1, 3), 37, true)
  while at and (at - 37) % 3 ~= 0 do at = find(mark, sub(id, 1, 3), at + 1, true) end
  return at
end

local count, contracts = #KEYS - 2, {}
for i = 1, count do contracts[i] = ARGV[2 * i + 2] end
local marks = call('HMGET', KEYS[2], unpack(contracts))

for i = 1, count do
  local key, fact, mark = KEYS[i + 2], ARGV[2 * i + 3], marks[i]
  local id, content = sub(fact, 1, 12), sub(fact, 13, 20)
  local ids = added[key]
  local known = ids and ids[id] or call('HGET', key, id)
  if known then
    letters[i] = known == content and 'd' or 'r'
  elseif mark and may_be_archived(mark, id) then
    letters[i] = 'u'
  else
    sizes[key] = (sizes[key] or call('HLEN', key) + (mark and (#mark - 36) / 3 or 0)) + 1
    if sizes[key] > limit then
      letters[i] = 'f'
    else
      ids = ids or {}
      letters[i], added[key], ids[id] = 'a', ids, content
      bodies[#bodies + 1] = sub(fact, 21)
    end
  end
end

if #bodies > 0 and ARGV[3] ~= 'look' then
  local array = string.char(0xdc, math.floor(#bodies / 256), #bodies % 256)
  call('XADD', KEYS[1], '*', 'actor', ARGV[2], 'facts', array .. table.concat(bodies))
  for key, ids in pairs(added) do
    for id, content in pairs(ids) do call('HSET', key, id, content) end
  end
end
return table.concat(letters)
