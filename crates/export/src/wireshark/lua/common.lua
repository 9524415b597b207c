-- What the protocols share. Each turns a packet into a record: its name, status, fields and
-- findings. Only arithmetic is used, because Lua's bit operators differ between versions.

local HIDDEN = "********"

local function bit_is_set(byte, weight)
  return math.floor(byte / weight) % 2 == 1
end

local function combine(a, b, rule)
  local result, weight = 0, 1
  while weight < 256 do
    if rule(bit_is_set(a, weight), bit_is_set(b, weight)) then result = result + weight end
    weight = weight * 2
  end
  return result
end

local function xor(a, b) return combine(a, b, function(x, y) return x ~= y end) end
local function mask(a, b) return combine(a, b, function(x, y) return x and y end) end

local function hex(bytes)
  return (bytes:gsub(".", function(char) return ("%02X"):format(char:byte()) end))
end

local function printable(bytes)
  return (bytes:gsub("[^ -~]", function(char) return ("\\x%02X"):format(char:byte()) end))
end

local function contains(list, wanted)
  for _, item in ipairs(list or {}) do
    if item == wanted then return true end
  end
  return false
end

-- The second item of the pair that starts with `key`.
local function lookup(pairs_list, key)
  for _, pair in ipairs(pairs_list or {}) do
    if pair[1] == key then return pair[2] end
  end
end

local function raise(record, code, message)
  table.insert(record.findings, {code = code, message = message})
end

-- `at` counts bytes from 0.
local function add_field(record, name, value, at, len, secret)
  local field = {name = name, value = value, at = at, len = len, secret = secret, details = {}}
  table.insert(record.fields, field)
  return field
end

local function value_of(record, name)
  for _, field in ipairs(record.fields) do
    if field.name == name then return field.value end
    for _, detail in ipairs(field.details) do
      if detail.name == name then return detail.value end
    end
  end
end

local function spell_out(field, layout, bytes)
  for _, bits in ipairs(layout) do
    local lowest = 1
    while not bit_is_set(bits.mask, lowest) do lowest = lowest * 2 end
    local number = math.floor(mask(bytes:byte(bits.byte + 1), bits.mask) / lowest)
    local readings = {Set = number ~= 0, Clear = number == 0, Number = number, Choice = (bits.words or {})[number + 1]}
    table.insert(field.details, {name = bits.name, value = readings[bits.reading]})
  end
end

-- Whether `count` pages from `page` hold a secret; an unknown page may.
local function holds_secret(command, page, count)
  if not command.secret_pages then return false end
  for offset = 0, count - 1 do
    if not page or contains(command.secret_pages, page + offset) then return true end
  end
  return false
end

local function tie(record, exchange)
  record.name = exchange.record.name == "unframed" and "reply" or exchange.record.name
  record.request = exchange.record.number
  record.latency = math.max(record.time - exchange.record.time, 0)
  exchange.record.answered = true
end

-- Raises no-reply on the request before, now that the host has gone on.
local function next_request(line, record, expects_reply)
  local before = line.awaited
  if before and not before.answered then raise(before, "no-reply", "No reply came before the next request") end
  line.awaited = expects_reply and record or nil
end
