-- Helpers for bytes and lists, and the record that each packet becomes: its name, status, fields
-- and findings. Lua's bit operators differ between versions, so this uses Wireshark's `bit`.

local function band(a, b) return bit.band(a, b) % 0x100000000 end
local function bxor(a, b) return bit.bxor(a, b) % 0x100000000 end

local function bits_of(number, shift, width)
  return math.floor(number / 2 ^ shift % 2 ^ width)
end

local function hex(bytes)
  return (bytes:gsub(".", function(char) return ("%02X"):format(char:byte()) end))
end

local function unhex(digits)
  return (digits:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end))
end

-- The bits of `bytes` as a string of 0 and 1, since Lua's numbers cannot hold 64 bits.
local function binary(bytes)
  return (bytes:gsub(".", function(char)
    return (("76543210"):gsub(".", function(shift) return bits_of(char:byte(), tonumber(shift), 1) end))
  end))
end

-- The number whose bytes these are, highest first.
local function word_of(bytes)
  local word = 0
  for at = 1, #bytes do word = word * 256 + bytes:byte(at) end
  return word
end

local function printable(bytes)
  return (bytes:gsub("[^ -~]", function(char) return ("\\x%02X"):format(char:byte()) end))
end

local function starts_with(text, start)
  return start ~= nil and text:sub(1, #start) == start
end

local function find(list, holds)
  for _, item in ipairs(list or {}) do
    if holds(item) then return item end
  end
end

local function filter(list, holds)
  local kept = {}
  for _, item in ipairs(list) do
    if holds(item) then table.insert(kept, item) end
  end
  return kept
end

local function named(list, name)
  return find(list, function(item) return item.name == name end)
end

local function contains(list, wanted)
  return find(list, function(item) return item == wanted end) ~= nil
end

-- The second item of the pair that starts with `key`.
local function lookup(pairs_list, key)
  return (find(pairs_list, function(pair) return pair[1] == key end) or {})[2]
end

local function raise(record, code, message)
  table.insert(record.findings, {code = code, message = message})
end

local function listed_status(description, command, code)
  local function among(owner)
    return find((owner or {}).statuses, function(status) return status.code == code end)
  end
  return among(command) or among(command and named(description.groups, command.group)) or among(description)
end

local function status_of(description, command, code)
  local base = named(DESCRIPTIONS, description.base)
  return listed_status(description, command, code) or base and listed_status(base, nil, code)
    or {code = code, class = "failed"}
end

-- A reply without a status is a success.
local function is_ok(status)
  return not status or status.class == "ok"
end

local function tie(record, exchange)
  record.name = exchange.record.name == "unframed" and "reply" or exchange.record.name
  record.request = exchange.record.number
  record.latency = math.max(record.time - exchange.record.time, 0)
  exchange.record.answered = true
end

local function raise_orphan(record)
  record.name = "reply"
  raise(record, "unexpected-reply", "No request is waiting for this reply")
end

local function is_waiting(session)
  return session.awaited and not session.awaited.answered
end

-- Raises no-reply on the request before, now that the host has gone on.
local function next_request(session, record, expects_reply)
  if is_waiting(session) then raise(session.awaited, "no-reply", "No reply came before the next request") end
  session.awaited = expects_reply and record or nil
end
