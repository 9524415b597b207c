-- rmxx1 and Vegas.

local binary = {}
local OTHER_MODE = {operating = "keyinit", keyinit = "operating"}
local FAILURE = {when = "Success", parts = {}}

local function accepts(mode, bytes)
  local check = 0
  for at = 1, #bytes - 1 do
    check = mode == "operating" and xor(check, bytes:byte(at)) or (check + bytes:byte(at)) % 256
  end
  return check == bytes:byte(-1)
end

local function data_length(length)
  return length % 128 - (length >= 128 and 3 or 2)
end

local function allows(parts, len)
  for index, part in ipairs(parts) do
    if index == #parts then return len >= part.least and len <= part.most and len % part.step == 0 end
    len = len - part.least
  end
  return len == 0
end

-- Any of `dialect`, `mode` and `len` may be nil.
local function find_command(dialect, mode, opcode, len)
  for _, row in ipairs(TABLES.commands) do
    local fits = row.opcode == opcode and (not len or allows(row.request, len))
    if fits and (not dialect or row[dialect]) and (not mode or row.mode == mode) then return row end
  end
end

local function listed_status(title)
  for _, status in ipairs(TABLES.statuses) do
    if status.code % 256 == title then return status end
  end
end

local function starts_request(length, title)
  return data_length(length) < 28 and find_command(nil, nil, title, data_length(length)) ~= nil
end

local function starts_reply(length, title)
  return contains((listed_status(title) or {}).lengths, data_length(length))
end

local function is_familiar(length, title)
  return title and (starts_reply(length, title) or starts_request(length, title))
end

local function any_accepts(bytes)
  return accepts("operating", bytes) or accepts("keyinit", bytes)
end

-- The finding for damaged bytes, and the length byte that they were meant to have.
local function damage_of(bytes)
  local length, title = bytes:byte(1, 2)
  local size = data_length(length) >= 0 and length % 128 + 1
  if size == #bytes then return not any_accepts(bytes) and "bad-checksum", length end
  for _, meant in ipairs({(#bytes - 1) % 128, (#bytes - 1) % 128 + 128}) do
    if is_familiar(meant, title) and any_accepts(string.char(meant) .. bytes:sub(2)) then return "bad-length", meant end
  end
  if not (size and is_familiar(length, title) and #bytes <= size + 2) then return "unframed" end
  return #bytes < size and "truncated" or "bad-length", length
end

-- Who sends a frame like this, if it is a sound one of the tables.
function binary.sender(bytes)
  local length, title = bytes:byte(1, 2)
  if damage_of(bytes) then return nil end
  return starts_request(length, title) and "host" or starts_reply(length, title) and "reader" or nil
end

local function read_part(part, bytes)
  local first, kind = bytes:byte(), part.kind
  if kind == "Number" or kind == "WideNumber" then return first + 256 * (bytes:byte(2) or 0) end
  if kind == "Flag" then return first ~= 0 end
  if kind == "Baud" then return lookup(part.choices, first) end
  if kind == "Choice" then return lookup(part.choices, first) or "unlisted" end
  if kind == "Serial" or kind == "Secret" then return hex(bytes:reverse()) end
  if kind == "Text" then return printable(bytes) end
  if kind == "WideText" then return printable((bytes:gsub("(.).", "%1"))) end
  if kind ~= "Filler" then return hex(bytes) end
end

local function read_parts(record, parts, data, at, exchange)
  for _, part in ipairs(parts) do
    local bytes = data:sub(1, part.most)
    local value = #bytes > 0 and read_part(part, bytes)
    if #bytes > 0 and value ~= nil then
      local page = exchange.page or value_of(record, "page")
      local secret = part.secret or part.name == "data" and holds_secret(exchange.command, page, math.ceil(#bytes / 4))
      spell_out(add_field(record, part.name, value, at, #bytes, secret), part.bits, bytes)
    end
    data, at = data:sub(#bytes + 1), at + #bytes
  end
end

local function reply_layout(command, title, data)
  for _, reply in ipairs(command and command.replies or {}) do
    local flagged = reply.when == "Info" or reply.when == "FlaggedItem"
    local applies = {
      Type = mask(data:byte() or 0, reply.mask or 0) ~= 0,
      Info = mask(title, reply.mask or 0) == reply.value,
      FlaggedItem = title <= 7,
    }
    if applies[reply.when] ~= false and allows(reply.parts, #data + (flagged and 1 or 0)) then return reply, flagged end
  end
  if command and title ~= 0 and #data == 0 then return FAILURE end
end

local function reader_at(line, node)
  line.readers[node or "none"] = line.readers[node or "none"] or {}
  return line.readers[node or "none"]
end

local function choose_command(line, mode, opcode, len)
  local function find(dialect)
    return find_command(dialect, mode, opcode, len) or find_command(dialect, OTHER_MODE[mode], opcode, len)
  end
  if not line.settled and (find("rmxx1") == nil) ~= (find("vegas") == nil) then
    line.protocol, line.settled = find("rmxx1") and "rmxx1" or "vegas", true
  end
  return find(line.protocol)
end

local function describe(record, exchange, command)
  record.name, record.fields, exchange.command = command.name, {}, command
  read_parts(record, command.request, exchange.data, 2, exchange)
  exchange.page = value_of(record, "page")
end

local function hear_request(line, record, bytes, damage, length, data)
  local exchange = {record = record, bytes = bytes, data = data, doubtful = damage}
  local before, opcode = line.addressed, bytes:byte(2)
  if before.open and not before.open.doubtful and before.open.changes_mode then before.mode = nil end
  local reader = damage and before or reader_at(line, record.node)
  local mode = reader.mode or (not damage and accepts("keyinit", bytes) and "keyinit" or "operating")
  if damage then
    exchange.command = length and find_command(line.protocol, mode, opcode, data_length(length))
    record.name = damage == "unframed" and "unframed" or (exchange.command or {}).name or "unknown"
  else
    local command = choose_command(line, mode, opcode, #data)
    local nearest = find_command(line.protocol, reader.mode or "operating", opcode) or find_command(line.protocol, nil, opcode)
    if command then
      describe(record, exchange, command)
      exchange.changes_mode = contains({"EnterKeyInit", "LeaveKeyInit", "GuardedWrite"}, command.effect)
      if not accepts(reader.mode or command.mode, bytes) or command.mode ~= (reader.mode or command.mode) then
        raise(record, "checksum-mode", "The command or its checksum is that of the reader's other mode")
      end
    else
      record.name = nearest and nearest.name or "unknown"
      raise(record, nearest and "bad-length" or "unknown-command", "The manual has no such request")
    end
  end
  next_request(line, record, not damage and (exchange.command or {}).effect ~= "PermanentRead")
  line.addressed, line.last_request, reader.abandoned, reader.open = reader, bytes, reader.open, exchange
end

-- A sound exchange shows the mode, for a capture that starts late or a reader that restarts.
local function learn_mode(line, reader, exchange, bytes, data)
  local command, rejected = exchange.command, bytes:byte(2) == 0xFF
  local assumed = reader.mode or command.mode
  local shown = OTHER_MODE[assumed]
  local other = find_command(line.protocol, shown, exchange.bytes:byte(2), #exchange.data)
  if accepts(assumed, bytes) and (rejected or accepts(assumed, exchange.bytes) and command.mode == assumed) then
    reader.mode = assumed
  elseif accepts(shown, bytes) and rejected then
    reader.mode = shown
  elseif accepts(shown, bytes) and accepts(shown, exchange.bytes) and reply_layout(other, bytes:byte(2), data) then
    reader.mode, exchange.record.findings = shown, {}
    describe(exchange.record, exchange, other)
  end
end

local function learn_dialect(line, exchange, data)
  local name = exchange.record.name
  if not line.settled and (name == "get_version" and data:match("^%d%...%......%.") or name == "get_dsp_version" and #data == 8) then
    line.protocol, line.settled = "vegas", true
    exchange.command = find_command("vegas", "operating", exchange.command.opcode, 0)
  end
end

local function set_status(record, title)
  record.status = title < 128 and title or title - 256
  record.meaning = (listed_status(title) or {}).meaning
end

-- Fills in a reply, and gives its layout if it has one.
local function read_reply(record, reader, exchange, bytes, data)
  local title, command = bytes:byte(2), exchange.command
  local mode = reader.mode or (command or {}).mode
  local failed = title == 0xFF or title ~= 0 and (command or {}).effect == "GuardedWrite"
  tie(record, exchange)
  if mode and not failed and not accepts(mode, bytes) then
    return raise(record, "bad-checksum", "The checksum is not that of the reader's mode")
  end
  local layout, flagged = reply_layout(command, title, data)
  if flagged then
    read_parts(record, layout.parts, string.char(title) .. data, 1, exchange)
    return layout
  end
  set_status(record, title)
  if layout and (title == 0 or layout.when == "Close") then read_parts(record, layout.parts, data, 2, exchange) end
  if command and not layout and not exchange.doubtful then raise(record, "bad-length", "No reply to this command is laid out so") end
  return layout
end

local function hear_reply(line, record, bytes, data)
  local title, asked = bytes:byte(2), line.addressed.open
  local crosses_nodes = asked and (asked.doubtful or (asked.command or {}).effect == "SetAddress" or not record.node and title == 0xFF)
  local reader = crosses_nodes and line.addressed or reader_at(line, record.node)
  local exchange, earlier = reader.open, reader.abandoned
  if not reply_layout((exchange or {}).command, title, data) and reply_layout((earlier or {}).command, title, data) then
    reader.abandoned = nil
    return read_reply(record, reader, earlier, bytes, data)
  end
  if not exchange then
    record.name = "reply"
    set_status(record, title)
    return raise(record, "unexpected-reply", "No request is waiting for this reply")
  end
  if exchange.command and not exchange.doubtful then
    learn_mode(line, reader, exchange, bytes, data)
    learn_dialect(line, exchange, data)
  end
  local layout = read_reply(record, reader, exchange, bytes, data)
  local lists = exchange.command and exchange.command.replies[#exchange.command.replies].when == "Close"
  if lists and (not layout or layout.when:find("Item")) then return end
  reader.open = nil
  if not layout or exchange.doubtful then
    if exchange.changes_mode then reader.mode = nil end
    return
  end
  local after = title == 0 and {EnterKeyInit = "keyinit", LeaveKeyInit = "operating"} or {GuardedWrite = "operating"}
  reader.mode = after[exchange.command.effect] or reader.mode
end

function binary.read(line, record, bytes)
  line.readers = line.readers or {}
  line.addressed = line.addressed or reader_at(line, nil)
  local damage, length = damage_of(bytes)
  if record.spoilt then damage = damage or "line-error" end
  local data = not damage and bytes:sub(3, 2 + data_length(length))
  record.node = not damage and length >= 128 and bytes:byte(-2) or nil
  if record.from == "unknown" then
    local waits = line.awaited and not line.awaited.answered
    record.from = binary.sender(bytes) or (waits and "reader" or "host")
  end
  if record.from == "reader" and bytes == line.last_request then
    record.name = "echo"
    return raise(record, "unexpected-reply", "This is a copy of the request; the adapter or the tty echoes")
  end
  if damage then
    local advice = damage == "truncated" and "; if frames are split over packets, use tagwire convert --frames" or ""
    raise(record, damage, "These bytes are no sound frame" .. advice)
  end
  if #bytes == 1 then return end
  if record.from == "host" then return hear_request(line, record, bytes, damage, length, data) end
  if not damage then return hear_reply(line, record, bytes, data) end
  local open = line.addressed.open
  if open then open.record.answered = true end
  if damage ~= "unframed" then
    record.name = "reply"
    if open then tie(record, open) end
  end
end
