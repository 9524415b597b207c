-- Follows the conversation in a packet protocol.

local packets = {}

-- The shortest secret, a tag's password, in bytes.
local SHORTEST_SECRET = 3

-- The command with the opcode of `header`. `mode` and `len` may be nil.
local function find_command(description, header, mode, len)
  return find(description.commands, function(command)
    return not command.is_report and command.opcode == header.opcode and command.mode == (mode or command.mode)
      and (not len or framing.varying_length(command.request, len))
  end)
end

-- The layout of `packet` as a reply to `command`, if it is one. A damaged packet has only its header.
local function reply_layout(description, command, packet)
  local function has_opcode(reply) return not packet.opcode or packet.opcode == (reply.opcode or command.opcode) end
  local function fits(reply)
    local status = reply.bare and packet.status
    local first = status and status % 256 or packet.data and packet.data:byte()
    return has_opcode(reply) and (not packet.data_len or framing.varying_length(reply.fields, packet.data_len + (status and 1 or 0)))
      and (not reply.when or not first or contains(reply.when.values, band(first, reply.when.mask)))
  end
  if not command then return nil end
  local is_bare_failure = packet.data_len == 0 and has_opcode({}) and not command.is_report and packet.status
    and not is_ok(status_of(description, command, packet.status))
  return find(command.replies, fits) or is_bare_failure and {fields = {}} or nil
end

local function find_report(description, packet)
  return find(description.commands, function(row) return row.is_report and reply_layout(description, row, packet) end)
end

-- Whether any of the `descriptions` has a frame that starts with this header.
local function is_known(descriptions, header)
  return header and find(descriptions, function(description)
    if header.format.from == "host" then return find_command(description, header, nil, header.data_len) end
    return find(description.commands, function(command)
      -- An undocumented reply may have any length, so noise would often pass for one.
      local layout = not command.is_undocumented and reply_layout(description, command, header)
      return layout and (layout.bare or not header.status or listed_status(description, command, header.status))
    end)
  end)
end

-- The first result of `try` for any format; those of `from` go first.
local function try_formats(description, from, try)
  for _, is_own in ipairs({true, false}) do
    for _, format in ipairs(description.formats) do
      local result = (format.from == from) == is_own and try(format)
      if result then return result end
    end
  end
end

local function parse_valid(description, format, wire)
  local packet = wire and framing.parse(description, format, wire)
  return packet and #packet.modes > 0 and packet or nil
end

-- Who sends `wire`, if it is a valid frame of one of the `descriptions`. A tie goes to `likely`.
function packets.sender(descriptions, wire, likely)
  return try_formats(descriptions[1], likely, function(format)
    return is_known(descriptions, parse_valid(descriptions[1], format, wire)) and format.from
  end)
end

-- The packet in `wire`; or else the header that it was meant to have, if any, and the finding.
local function examine(session, wire, from)
  local description, known = session.description, session.relatives
  local packet = try_formats(description, from, function(format)
    return format.from == from and parse_valid(description, format, wire)
  end)
  if packet then return packet end
  packet = try_formats(description, from, function(format)
    local whole = framing.parse(description, format, wire)
    return (description.delimiting ~= "implied" or is_known(known, whole)) and whole
  end)
  if packet then return packet, #packet.modes > 0 and "unframed" or "bad-checksum" end
  packet = try_formats(description, from, function(format)
    local mended = format.check and parse_valid(description, format, framing.with_true_length(format, wire))
    return is_known(known, mended) and mended
  end)
  if packet then return packet, "bad-length" end
  packet = try_formats(description, from, function(format)
    local header = framing.header(format, wire)
    return (header and (header.length or header.opcode or format.start ~= "")) and is_known(known, header) and header
  end)
  if not packet then
    local marked = try_formats(description, from, function(format)
      return format.start ~= "" and format.ending ~= "" and hex(wire):find("^" .. format.start .. ".+" .. format.ending .. "$") and format
    end)
    return marked and {format = marked}, marked and "bad-checksum" or "unframed"
  end
  local format = packet.format
  if not packet.data_len or format.hex or format.escapes then
    return packet, wire:sub(-#unhex(format.ending)) == unhex(format.ending) and "bad-length" or "truncated"
  end
  local surplus = #wire - format.head - packet.data_len - format.tail
  if surplus > 2 then return nil, "unframed" end
  return packet, surplus < 0 and "truncated" or "bad-length"
end

-- Keeps those of a protocol and its variants for which `holds`, unless that is none of them.
local function narrow(session, holds)
  local kept = filter(session.candidates, holds)
  if #kept > 0 then session.candidates, session.description = kept, kept[1] end
end

local function reader_at(session, node)
  session.readers[node or "none"] = session.readers[node or "none"] or {}
  return session.readers[node or "none"]
end

local function describe_request(record, exchange, command)
  local packet = exchange.packet
  record.name, record.fields, exchange.command = command.name, {}, command
  framing.read_fields(record, command.request, packet, packet.format.head)
  exchange.address = address_of(record, command)
  explain(record, exchange)
end

local function changes_mode(exchange)
  return exchange and exchange.command and (exchange.command.mode_on_success or exchange.command.mode_on_failure)
end

local function read_request(session, record, exchange, reader)
  local packet = exchange.packet
  local function choose(description)
    return find_command(description, packet, reader.mode or packet.modes[#packet.modes], packet.data_len)
      or find_command(description, packet, nil, packet.data_len)
  end
  narrow(session, function(description) return choose(description) and (description.has_addresses or not packet.address) end)
  local command = choose(session.description)
  if not command then
    local nearest = find_command(session.description, packet, reader.mode or 1) or find_command(session.description, packet)
    record.name = nearest and nearest.name or "unknown"
    return raise(record, nearest and "bad-length" or "unknown-command", "The description has no such request")
  end
  exchange.chip = kept_chip(reader.chip, command)
  describe_request(record, exchange, command)
  if command.mode ~= (reader.mode or command.mode) or not contains(packet.modes, command.mode) then
    raise(record, "checksum-mode", "The command or its checksum is that of another mode than the reader's")
  end
  if #record.findings > 0 then withdraw_id(named(record.fields, "id")) end
end

local function on_request(session, record, packet, damage)
  local exchange, before = {record = record, packet = packet, doubtful = damage}, session.addressed
  if changes_mode(before.open) and not before.open.doubtful then before.mode = nil end
  local reader = damage and before or reader_at(session, record.node)
  if not damage then
    read_request(session, record, exchange, reader)
  elseif damage ~= "unframed" then
    exchange.command = packet.format.from == "host" and find_command(session.description, packet, reader.mode or 1, packet.data_len)
    record.name = (exchange.command or {}).name or "unknown"
  end
  next_request(session, record, not damage and contains({"one", "list"}, (exchange.command or {}).reply_count or "one"))
  session.addressed, reader.abandoned, reader.open, reader.chip = reader, reader.open, exchange, exchange.chip
  return exchange
end

local function is_rejection(session, packet)
  return packet.status and status_of(session.description, nil, packet.status).class == "rejected"
end

-- A valid exchange shows the mode, for a capture that starts late or a reader that restarts.
local function learn_mode(session, reader, exchange, reply)
  local request, is_rejected = exchange.packet, is_rejection(session, reply)
  local assumed = reader.mode or exchange.command.mode
  if contains(reply.modes, assumed) and (is_rejected or contains(request.modes, assumed) and exchange.command.mode == assumed) then
    reader.mode = assumed
    return
  end
  local shown = find(reply.modes, function(mode) return mode ~= assumed end)
  local command = contains(request.modes, shown) and find_command(session.description, request, shown, request.data_len)
  if shown and is_rejected then
    reader.mode = shown
  elseif reply_layout(session.description, command, reply) then
    local was_masked = find(exchange.record.fields, is_secret)
    reader.mode, exchange.record.findings = shown, {}
    describe_request(exchange.record, exchange, command)
    if was_masked then secrecy.mask(exchange.record) end
  end
end

-- A reply may tell a protocol from its variants by a signature, its layout or its status.
local function learn_variant(session, exchange, reply)
  local name = exchange.command.name
  local function is_shown(signature)
    local pattern = signature.starts:gsub("%p", function(char) return ({["#"] = "%d", ["?"] = "."})[char] or "%" .. char end)
    return signature.command == name and reply.data:find("^" .. pattern)
  end
  narrow(session, function(description) return not reply.status or listed_status(description, nil, reply.status) end)
  narrow(session, function(description) return find(description.signatures, is_shown) end)
  narrow(session, function(description) return reply_layout(description, named(description.commands, name), reply) end)
  exchange.command = named(session.description.commands, name) or exchange.command
end

-- Fills in a reply or a report, and gives its layout if it has one.
local function read_reply(session, record, reader, exchange, packet)
  local description, command = session.description, exchange.command
  local layout = reply_layout(description, command, packet)
  local code = layout and layout.status or not (layout and layout.bare) and packet.status
  local status = code and status_of(description, command, code)
  local mode = reader.mode or (command or {}).mode
  local may_leave_mode = is_rejection(session, packet) or not is_ok(status) and (command or {}).mode_on_failure
  if mode and not may_leave_mode and not contains(packet.modes, mode) then
    return raise(record, "bad-checksum", "The checksum is not that of the reader's mode")
  end
  record.status = status
  if layout and (is_ok(status) or layout.part == "close" or layout.status) then
    framing.read_fields(record, layout.fields, packet, layout.bare and packet.places.status or packet.format.head)
    explain(record, exchange)
  elseif command and not layout and not exchange.doubtful then
    raise(record, "bad-length", "No reply to this command has this layout")
  end
  return layout
end

local function conclude(session, record, reader, exchange, layout)
  local command = exchange.command or {}
  local is_open = command.reply_count == "stream" or command.reply_count == "list" and (not layout or layout.part == "item")
  if is_open then return end
  reader.open = nil
  if not layout or exchange.doubtful then
    if changes_mode(exchange) then reader.mode = nil end
    return
  end
  reader.mode = command[is_ok(record.status) and "mode_on_success" or "mode_on_failure"] or reader.mode
  if secrecy.trusts_request(session.secrecy) then reader.chip = shown_chip(reader.chip, record, command) end
end

-- Whether any frame of `from`'s has an address.
local function is_addressed(description, from)
  local function is_address(part) return part.kind == "address" end
  return find(description.formats, function(format)
    return format.from == from and (find(format.before, is_address) or find(format.after, is_address))
  end)
end

local function answering_reader(session, packet)
  local description, asked = session.description, session.addressed.open
  local is_any_node = not (is_addressed(description, "host") and is_addressed(description, "reader"))
    or asked and (asked.doubtful or (asked.command or {}).sets == "address" or not packet.address and is_rejection(session, packet))
  return is_any_node and session.addressed or reader_at(session, packet.address)
end

local function on_reply(session, record, packet)
  local description, reader = session.description, answering_reader(session, packet)
  local function is_answered(exchange)
    local sequence = exchange and exchange.packet and exchange.packet.sequence
    local is_in_sequence = not sequence or sequence == (packet.sequence or sequence)
    return exchange and is_in_sequence and reply_layout(description, exchange.command, packet)
  end
  local exchange, earlier, report = reader.open, reader.abandoned, find_report(description, packet)
  if not is_answered(exchange) and report then
    record.name = report.name
    return read_reply(session, record, reader, {command = report}, packet)
  elseif not is_answered(exchange) and is_answered(earlier) then
    reader.abandoned = nil
    tie(record, earlier)
    return read_reply(session, record, reader, earlier, packet)
  elseif not exchange then
    record.status = packet.status and status_of(description, nil, packet.status)
    return raise_orphan(record)
  end
  if exchange.command and not exchange.doubtful then
    learn_mode(session, reader, exchange, packet)
    learn_variant(session, exchange, packet)
  end
  tie(record, exchange)
  conclude(session, record, reader, exchange, read_reply(session, record, reader, exchange, packet))
end

-- The exchange stays open, in case these bytes were noise and the reply is still to come.
local function on_damaged_reply(session, record, packet, damage)
  local open, commands = session.addressed.open, session.description.commands
  if open then open.record.answered = true end
  if damage == "unframed" then return end
  if open then return tie(record, open) end
  local only_reports = not find(commands, function(command) return not command.is_report end)
  record.name = (only_reports and (find_report(session.description, packet) or only(commands)) or {}).name or "reply"
end

-- Whether a reply with `len` bytes of data could be whole pages, or any other secret of the description.
local function is_secret_sized(description, len)
  local function has_secret(command)
    return find(command.replies, function(reply)
      return (command.memory or find(reply.fields, is_secret)) and framing.varying_length(reply.fields, len + (reply.bare and 1 or 0))
    end)
  end
  return len >= SHORTEST_SECRET and (len % 4 == 0 or find(description.commands, has_secret))
end

-- Whether a copy of the request is also its proper reply, as where replies repeat the opcode.
local function is_expected_reply(session, wire)
  local packet, damage = examine(session, wire, "reader")
  local command = (session.addressed.open or {}).command
  return not damage and not packet.status and reply_layout(session.description, command, packet)
end

-- Fills in `record`, and gives the exchange that it begins if it is a request.
function packets.read(session, record, wire)
  session.readers = session.readers or {}
  session.addressed = session.addressed or reader_at(session, nil)
  if record.from == "unknown" then
    local likely = is_waiting(session) and "reader" or "host"
    local sender = packets.sender(session.relatives, wire, likely)
    record.from = sender or try_formats(session.description, likely, function(format) return format.from end)
  end
  if record.from == "reader" and wire == session.last_request and not is_expected_reply(session, wire) then
    record.name = "echo"
    return raise(record, "unexpected-reply", "This is a copy of the request; the adapter or the tty echoes")
  end
  local packet, damage = examine(session, wire, record.from)
  damage = damage or record.has_line_error and "line-error" or nil
  if damage then
    local advice = damage == "truncated" and "; if frames are split over packets, use tagwire convert --frames" or ""
    raise(record, damage, "These bytes are no valid frame" .. advice)
    if #wire == 1 then
      -- One inserted byte in 256 leaves a frame that passes, and its true checksum as a stray byte.
      if record.from == "host" and session.addressed.open then secrecy.mask(session.addressed.open.record) end
      return
    end
  else
    record.node, record.could_be_secret = packet.address, packet.data_len >= SHORTEST_SECRET
    record.is_secret_sized = is_secret_sized(session.description, packet.data_len)
  end
  local exchange
  if record.from == "host" then
    exchange, session.last_request = on_request(session, record, packet, damage), wire
  elseif damage then
    on_damaged_reply(session, record, packet, damage)
  else
    on_reply(session, record, packet)
  end
  if not damage and packet.sequence then
    local at = packet.places.sequence
    add_field(record, "sequence", packet.sequence, packet.offsets[at + 1], packet.offsets[at + 2] - packet.offsets[at + 1])
  end
  return exchange
end
