// A journal as Redis keeps it. Later releases must read it, so the layout is fixed. Each key's name begins with
// `<prefix>.sj1.{<name>}.`, and goes on:
//
//   room.<key>  A stream in which positions and entries alternate, with a position at each end. `<offset>-0` has
//               `entry`. `<offset>-1` has `tag`, `origin`, `at` (ms), `bytes`, the length of all entries so far,
//               and `server`, which names the run of Redis that wrote it.
//               A room is one key, so that no eviction can part its head from its entries.
//   used        A sorted set of the rooms, by their last use (ms). A room that is not in it is forgotten.
//   sizes       A sorted set of the rooms, by what they count against maxBytes, with their sum as the member `.total`.
//               A room with no entry has its last use less 2^52, so that the longest unused of those comes first.
//   cleared     What `used` was, while the streams of a cleared journal are being deleted.
//   history     A sorted set, only on a server that has had a replica. Its first member is a dot and the replication id
//               that was last seen, scored -1, or -2 once that has changed. The others are the rooms that have been
//               used since the change, by their last use.
import { ENTRY_OVERHEAD, PAGE } from '../../../rooms/journal/store.js';

/** The most rooms, or appends, in one call. Redis does nothing else while a script runs. */
export const BATCH = 100;

/** The script's KEYS. It names the streams itself, since it cannot be told which rooms it will evict. */
export function keysOf(name: string): string[] {
  const [prefix] = name.split('.');
  return ['used', 'sizes', 'cleared', 'history'].map((key) => `${prefix}.sj1.{${name}}.${key}`);
}

/** ARGV is a verb, `keep`, `keepFor`, `maxBytes`, `maxRooms` and a room's life, and then the verb's own. */
export const SCRIPT = `local call = redis.call
local used, sizes, cleared, history = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local streams = string.sub(used, 1, -#'used' - 1) .. 'room.'
local keep, keepFor, maxBytes, maxRooms = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local life, FIRST, TOTAL = ARGV[6], 7, '.total'
local time = call('time')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local about = redis.pcall('info', 'server')
local server = type(about) == 'string' and string.match(about, 'run_id:(%x%x%x%x%x%x%x%x%x%x%x%x)') or ''
-- Whether the server has become a primary since the journal was first used on it, or on a server that it copied.
local promoted = false

-- Lua by itself writes only 14 digits.
local function digits(number) return string.format('%.0f', number) end
local function entryId(offset) return digits(offset) .. '-0' end
local function positionId(offset) return digits(offset) .. '-1' end

local function parse(record)
  local offset = record and string.match(record[1], '^(%d+)%-1$')
  if not offset then return nil end
  local fields = record[2]
  return { offset = tonumber(offset), tag = fields[2], origin = fields[4], at = tonumber(fields[6]), bytes = tonumber(fields[8]), server = fields[10] or '' }
end

local function positionAt(room, offset)
  if offset == room.head.offset then return room.head end
  return parse(call('xrange', room.stream, positionId(offset), positionId(offset))[1])
end

local function sizeBetween(from, to)
  return to.bytes - from.bytes + (to.offset - from.offset) * ${ENTRY_OVERHEAD}
end

-- The last position that passes, from one that does up to an offset. It gallops and then bisects, since it is mostly near.
local function lastThat(passes, room, found, limit)
  local step = 1
  while found.offset < limit do
    local probe = positionAt(room, math.min(found.offset + step, math.ceil((found.offset + limit) / 2)))
    if passes(probe) then found, step = probe, step * 2 else limit = probe.offset - 1 end
  end
  return found
end

-- A room's start is the position before its oldest entry. One that lacks a record counts as forgotten.
local function find(key)
  if not call('zscore', used, key) then return nil end
  local stream = streams .. key
  local start = parse(call('xrange', stream, '-', '+', 'count', 1)[1])
  local head = parse(call('xrevrange', stream, '+', '-', 'count', 1)[1])
  if not start or not head or call('xlen', stream) ~= 2 * (head.offset - start.offset) + 1 then return nil end
  return { key = key, stream = stream, start = start, head = head }
end

local function keptFrom(room)
  local start, head = room.start, room.head
  if head.offset - start.offset > keep then start = positionAt(room, head.offset - keep) end
  return lastThat(function(position) return position.at < now - keepFor end, room, start, head.offset)
end

local function setSize(key, score)
  local change = math.max(score, 0) - math.max(tonumber(call('zscore', sizes, key)) or 0, 0)
  call('zadd', sizes, score, key)
  if change ~= 0 then call('zadd', sizes, 'incr', change, TOTAL) end
end

local function trim(room, start)
  if start.offset > room.start.offset then call('xtrim', room.stream, 'minid', positionId(start.offset)) end
  room.start = start
  local size = sizeBetween(start, room.head)
  setSize(room.key, size > 0 and size or call('zscore', used, room.key) - 2 ^ 52)
end

local function forget(key)
  call('unlink', streams .. key)
  setSize(key, 0)
  call('zrem', sizes, key)
  call('zrem', used, key)
  if promoted then call('zrem', history, key) end
end

local function advance(room, head)
  call('xadd', room.stream, positionId(head.offset), 'tag', head.tag, 'origin', head.origin, 'at', digits(head.at), 'bytes', digits(head.bytes), 'server', server)
  room.head = head
end

-- The loops that evict are bounded, so a limit that has been lowered is reached over several calls.
local function create(key, origin)
  forget(key)
  for _ = 1, math.min(call('zcard', used) + 1 - maxRooms, 4) do
    forget(call('zrange', sizes, '-inf', '(0', 'byscore', 'limit', 0, 1)[1] or call('zrange', used, 0, 0)[1])
  end
  local start = { offset = 0, tag = origin, origin = origin, at = now, bytes = 0 }
  local room = { key = key, stream = streams .. key, start = start }
  advance(room, start)
  return room
end

local function add(room, tag, body)
  local last = room.head
  local offset = last.offset + 1
  local entry = 'sj1 ' .. digits(offset) .. ' ' .. tag .. ' ' .. last.tag .. ' ' .. last.origin .. '\\n' .. body
  call('xadd', room.stream, entryId(offset), 'entry', entry)
  -- The search by age needs times in order, even if the clock is set back.
  advance(room, { offset = offset, tag = tag, origin = last.origin, at = math.max(now, last.at), bytes = last.bytes + #entry })
  return entry
end

-- A restart or a failover may have lost the room's last entries, and nothing else would show that.
local function use(key, spareTag)
  local found = find(key)
  local room = found or create(key, spareTag)
  local writer = room.head.server or server
  local firstSincePromotion = promoted and call('zadd', history, now, key) == 1
  if found and firstSincePromotion or writer ~= server and writer ~= '' and server ~= '' then add(room, spareTag, string.char(255)) end
  call('pexpire', room.stream, life)
  call('zadd', used, now, key)
  call('pexpire', used, life)
  return room
end

-- The largest room gives up to half at a time. It is no smaller than the entry just added, so two rounds make up for that.
local function fit()
  for _ = 1, 4 do
    local excess = (call('zscore', sizes, TOTAL) or 0) - maxBytes
    if excess <= 0 then return end
    local top = call('zrange', sizes, -2, -1)
    local key = top[2] == TOTAL and top[1] or top[2] or TOTAL
    local room = find(key)
    if not room then
      forget(key)
    elseif room.start.offset == room.head.offset then
      trim(room, room.start)
    else
      local wanted = math.min(excess, sizeBetween(room.start, room.head) / 2)
      local short = lastThat(function(position) return sizeBetween(room.start, position) < wanted end, room, room.start, room.head.offset)
      trim(room, positionAt(room, short.offset + 1))
    end
  end
end

-- A server that fails over and back has the run that it had, but a new replication id. That id also changes when the
-- first replica comes, which loses nothing, and an hour after the last has gone, which would hide a promotion before it.
local function checkHistory()
  local info = redis.pcall('info', 'replication')
  local id = type(info) == 'string' and string.match(info, 'master_replid:(%x+)')
  if not id then return end
  local NONE, TRUSTED, CHANGED = '.', -1, -2
  local current = string.find(info, 'repl_backlog_active:1', 1, true) and '.' .. id or NONE
  local seen, score = unpack(call('zrange', history, 0, 0, 'withscores'))
  if not seen and current == NONE then return end
  score = tonumber(score) or TRUSTED
  if seen ~= current then
    if seen == NONE and not string.find(info, 'master_replid2:0*[1-9a-f]') then
      call('zrem', history, seen)
    elseif seen then
      call('unlink', history)
      score = CHANGED
    end
    call('zadd', history, score, current)
  end
  promoted = score == CHANGED
  call('pexpire', history, life)
  -- Those that were cleared, or forgotten by a release that does not know this key.
  for _, key in ipairs(call('zrange', history, 0, '(' .. digits(now - life), 'byscore', 'limit', 0, ${2 * BATCH})) do
    call('zrem', history, key)
  end
end

local function prepare()
  -- Either index is wrong without the other.
  if call('exists', used, sizes) == 1 then call('unlink', used, sizes) end
  -- A full Redis refuses a script only at its first write, and only if that is of a kind that takes memory.
  call('zadd', sizes, 'nx', 0, TOTAL)
  call('pexpire', sizes, life)
  checkHistory()
  -- More than a call can make, so that the sweep keeps up.
  for _, key in ipairs(call('zrange', used, '-inf', '(' .. digits(now - life), 'byscore', 'limit', 0, ${2 * BATCH})) do
    forget(key)
  end
end

local verbs, replies = {}, {}

function verbs.append()
  prepare()
  for at = FIRST + 1, #ARGV, 4 do
    local room = use(ARGV[at], ARGV[at + 1])
    local entry = add(room, ARGV[at + 2], ARGV[at + 3])
    trim(room, keptFrom(room))
    fit()
    -- A channel that the ACL denies fails its own appends, and not the others in this call.
    local heard = redis.pcall('publish', ARGV[FIRST] .. '.' .. room.key, entry)
    replies[#replies + 1] = type(heard) == 'table' and heard or { digits(room.head.offset), room.head.origin }
  end
end

function verbs.look()
  prepare()
  for at = FIRST, #ARGV, 2 do
    local room = use(ARGV[at], ARGV[at + 1])
    trim(room, keptFrom(room))
    replies[#replies + 1] = { digits(room.head.offset), room.head.tag, room.head.origin, digits(room.start.offset + 1) }
  end
end

function verbs.count()
  for at = FIRST, #ARGV do
    local room = find(ARGV[at])
    replies[#replies + 1] = room and room.head.offset - keptFrom(room).offset or 0
  end
end

-- With a number of bytes that the first entry alone exceeds, it replies with that entry's length.
function verbs.read()
  local room, offset = find(ARGV[FIRST]), tonumber(ARGV[FIRST + 1])
  if not room or not (offset <= room.head.offset and offset > keptFrom(room).offset) then return end
  local before = positionAt(room, offset - 1)
  local limit = math.min(before.offset + ${PAGE.entries}, room.head.offset) - 1
  local short = lastThat(function(position) return position.bytes - before.bytes < ${PAGE.bytes} end, room, before, limit)
  local last, bytes = short.offset + 1, tonumber(ARGV[FIRST + 2])
  local function fits(position) return position.bytes - before.bytes <= bytes end
  if not fits(positionAt(room, last)) then last = lastThat(fits, room, before, last).offset end
  if last < offset then
    replies[1] = positionAt(room, offset).bytes - before.bytes
    return
  end
  local records = call('xrange', room.stream, entryId(offset), entryId(last))
  for at = 1, #records, 2 do replies[#replies + 1] = records[at][2][2] end
end

function verbs.clear()
  if call('exists', used) == 1 then call('rename', used, cleared) end
  call('unlink', sizes)
end

-- Replies with the number of rooms that are left to delete. One that has been made again stays.
function verbs.purge()
  for _, key in ipairs(call('zrange', cleared, 0, ${BATCH - 1})) do
    if not call('zscore', used, key) then call('unlink', streams .. key) end
    call('zrem', cleared, key)
  end
  replies[1] = call('zcard', cleared)
end

verbs[ARGV[1]]()
return replies`;
