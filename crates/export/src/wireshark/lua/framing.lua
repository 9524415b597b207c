-- Takes one packet apart: its markers, its encoding, the numbers around its data, and its checksum.

local framing = {}
local checksums = {}

function checksums.xor(_, bytes)
  local result = 0
  for at = 1, #bytes do result = bxor(result, bytes:byte(at)) end
  return result
end

function checksums.xor_and_inverse(algorithm, bytes)
  local xor = checksums.xor(algorithm, bytes)
  return 256 * xor + 255 - xor
end

function checksums.sum(algorithm, bytes)
  local sum = 0
  for at = 1, #bytes do sum = sum + bytes:byte(at) end
  return bits_of(algorithm.sign * sum, 0, algorithm.width)
end

function checksums.crc(crc, bytes)
  local register, reflected = crc.init, 0
  for at = 1, #bytes do
    for index = 0, 7 do
      local differs = bits_of(register, crc.width - 1, 1) ~= bits_of(bytes:byte(at), crc.refin and index or 7 - index, 1)
      register = bxor(bits_of(register * 2, 0, crc.width), differs and crc.poly or 0)
    end
  end
  for index = 0, crc.width - 1 do reflected = reflected * 2 + bits_of(register, index, 1) end
  return bxor(crc.refout and reflected or register, crc.xorout)
end

-- The number at the start of `bytes`; nil if they are too few, or if its fixed bits differ.
local function read_integer(integer, bytes)
  bytes = bytes:sub(1, integer.bytes)
  local word = word_of(integer.little_endian and bytes:reverse() or bytes)
  if #bytes < integer.bytes or integer.fixed and band(word, integer.fixed.mask) ~= integer.fixed.value then return nil end
  local number, range = bits_of(word, integer.shift, integer.width), math.floor(2 ^ integer.width)
  return integer.signed and 2 * number >= range and number - range or number
end

-- The byte that starts at `at`, and how many it takes on the wire.
local function decode_byte(format, wire, at)
  if format.hex then return tonumber(wire:match("^%x%x", at) or "", 16), 2 end
  local escape = find(format.escapes, function(pair) return hex(wire:sub(at, at + 3)):find(pair[2]) == 1 end)
  if escape then return escape[1], #unhex(escape[2]) end
  return not lookup(format.escapes, wire:byte(at)) and wire:byte(at), 1
end

-- Decodes all between the start marker and the last `raw_tail` bytes, as far as that is possible.
-- Gives the bytes, where each starts on the wire and the last ends, and whether they are all.
local function decode(format, wire, raw_tail)
  local bytes, offsets, at, last = {}, {}, 1, #wire - raw_tail
  while at <= #wire do
    local byte, len = wire:byte(at), 1
    if at > #format.start / 2 and at <= last then byte, len = decode_byte(format, wire, at) end
    if not byte or at <= last and at + len - 1 > last then break end
    table.insert(bytes, string.char(byte))
    table.insert(offsets, at - 1)
    at = at + len
  end
  table.insert(offsets, at - 1)
  return table.concat(bytes), offsets, at > #wire
end

-- Puts the numbers of `parts`, which start after `at` bytes, into `header`.
local function read_parts(header, parts, bytes, at)
  for _, part in ipairs(parts) do
    header[part.kind] = read_integer(part.integer, bytes:sub(at + 1, at + 4))
    if not header[part.kind] then return false end
    header.places[part.kind], at = at, at + part.integer.bytes
  end
  return true
end

-- The numbers before the data, if `wire` starts as a frame of `format` does.
function framing.header(format, wire)
  local header, start = {format = format, places = {}}, unhex(format.start)
  if not (starts_with(wire, start) and read_parts(header, format.before, decode(format, wire, 0), #start)) then return nil end
  header.data_len = header.length and header.length - format.counted
  return (header.data_len or 0) >= 0 and header or nil
end

-- The modes whose checksum holds.
local function valid_modes(description, check, wire, bytes, offsets)
  local modes, covered, sent = {}, nil, nil
  if check then
    local first, last = check.uncovered[1] + 1, #bytes - check.uncovered[2]
    covered = check.over_wire and wire:sub(offsets[first] + 1, offsets[last + 1]) or bytes:sub(first, last)
    sent = bxor(read_integer(check.integer, bytes:sub(-check.from_end)), check.xor)
  end
  for mode = 1, description.mode_count do
    local algorithm = check and check.algorithms[mode]
    if not check or checksums[algorithm.kind](algorithm, covered) == sent then table.insert(modes, mode) end
  end
  return modes
end

-- The header with `data` and `modes`, if `wire` is one whole frame of `format`, whatever its checksum.
function framing.parse(description, format, wire)
  local packet, ending, check = framing.header(format, wire), unhex(format.ending), format.check
  if not packet or wire:sub(#wire - #ending + 1) ~= ending then return nil end
  local bytes, offsets, is_whole = decode(format, wire, check and check.raw and check.from_end or #ending)
  local data_len = #bytes - format.head - format.tail
  if not is_whole or data_len < 0 or data_len ~= (packet.data_len or data_len) then return nil end
  if not read_parts(packet, format.after, bytes, format.head + data_len) then return nil end
  packet.bytes, packet.offsets, packet.data_len = bytes, offsets, data_len
  packet.data = bytes:sub(format.head + 1, format.head + data_len)
  packet.modes = valid_modes(description, check, wire, bytes, offsets)
  return packet
end

-- `wire` with the length that its size calls for, if `format` has a length and no encoding.
function framing.with_true_length(format, wire)
  local at, length = #unhex(format.start), #wire - format.head - format.tail + format.counted
  for _, part in ipairs(not format.hex and not format.escapes and format.before or {}) do
    local integer = part.integer
    if part.kind == "length" and length >= format.counted and length < 2 ^ integer.width then
      local word = length * 2 ^ integer.shift + (integer.fixed or {value = 0}).value
      local sent = string.char(bits_of(word, 8, 8), bits_of(word, 0, 8)):sub(-integer.bytes)
      return wire:sub(1, at) .. (integer.little_endian and sent:reverse() or sent) .. wire:sub(at + integer.bytes + 1)
    end
    at = at + integer.bytes
  end
end

-- How many bytes the field of varying size has in `len` bytes of `layout`; nil if that cannot be so long.
function framing.varying_length(layout, len)
  local varying = {min = 0, max = 0, step = 1}
  for _, def in ipairs(layout) do
    if def.min == def.max then len = len - def.min else varying = def end
  end
  return len >= varying.min and len <= varying.max and len % varying.step == 0 and len or nil
end

local function read_field(record, def, bytes, at, len)
  local byte, value = bytes:byte(), nil
  if def.kind == "iso11784" then return add_iso11784(record, binary(def.reversed and bytes:reverse() or bytes), at, len) end
  if def.kind == "number" then value = read_integer(def.of, bytes) end
  if def.kind == "flag" then value = byte ~= 0 end
  if def.kind == "choice" then value = lookup(def.of, byte) end
  if def.kind == "lookup" then value = def.of[byte + 1] end
  if def.kind == "bytes" then value = def.reversed and bytes:reverse() or bytes end
  if def.kind == "text" then value = printable((bytes:gsub("(.)" .. ("."):rep(def.step - 1), "%1"))) end
  if value ~= nil then return add_described(record, def, value, at, len) end
  if def.kind == "choice" then add_described(record, def, "unlisted", at, len) end
  if def.kind == "choice" or def.kind == "lookup" then add_field(record, "unlisted_value", byte, at, len).secret = def.secret end
end

-- Adds the fields of `layout`, which start after `at` bytes of the packet and end with its data.
function framing.read_fields(record, layout, packet, at)
  local varying = framing.varying_length(layout, #packet.bytes - packet.format.tail - at)
  for _, def in ipairs(layout) do
    local len, start = def.min == def.max and def.min or varying, packet.offsets[at + 1]
    if len > 0 then read_field(record, def, packet.bytes:sub(at + 1, at + len), start, packet.offsets[at + len + 1] - start) end
    if def.count and value_of(record, def.count) ~= len then raise(record, "bad-length", "The count is not that of the data") end
    at = at + len
  end
end
