-- Ties the protocols to Wireshark. It runs after the RTAC serial dissector, so that no
-- "Decode As" is needed.

local tagwire = Proto("tagwire", "RFID reader (tagwire)")
tagwire.prefs.show_secrets = Pref.bool("Show secrets", false, "Show keys and passwords in the fields")
tagwire.prefs.reader = Pref.string("Protocol", "auto", "The name of the reader's protocol, or auto")

local HEADER = 12
local HIDDEN = "********"
local OPPOSITE = {host = "reader", reader = "host"}
local EVENTS = {[5] = "bytes_lost", [9] = "break"}
local NOTED_EVENTS = {["tagwire: link-down"] = "link_down", ["tagwire: link-up"] = "link_up"}
local event_type, packet_comment = Field.new("rtacser.eventtype"), Field.new("frame.comment")

local fields = {
  name = ProtoField.string("tagwire.name", "Name"),
  from = ProtoField.string("tagwire.from", "From"),
  protocol = ProtoField.string("tagwire.protocol", "Protocol"),
  code = ProtoField.int32("tagwire.status", "Status"),
  meaning = ProtoField.string("tagwire.status_text", "Status in words"),
  node = ProtoField.uint8("tagwire.node", "Node"),
  request = ProtoField.framenum("tagwire.request", "Request", base.NONE, frametype.REQUEST),
  latency = ProtoField.double("tagwire.latency", "Latency in seconds"),
  finding = ProtoField.string("tagwire.finding", "Finding"),
}
for _, field in ipairs(FIELDS) do
  fields[field.name .. " " .. field.kind] = ProtoField[field.kind](field.filter, field.name)
end
tagwire.fields = fields

local experts = {}
for code, kind in pairs({
  ["bad-checksum"] = {"CHECKSUM", "ERROR"}, ["checksum-mode"] = {"CHECKSUM", "ERROR"},
  ["bad-length"] = {"MALFORMED", "ERROR"}, ["truncated"] = {"MALFORMED", "ERROR"},
  ["unframed"] = {"MALFORMED", "ERROR"}, ["line-error"] = {"MALFORMED", "ERROR"},
  ["unknown-command"] = {"UNDECODED", "WARN"}, ["no-reply"] = {"SEQUENCE", "ERROR"},
  ["unexpected-reply"] = {"SEQUENCE", "WARN"}, ["failure"] = {"RESPONSE_CODE", "NOTE"},
}) do
  local name = "tagwire.expert." .. code:gsub("-", "_")
  experts[code] = ProtoExpert.new(name, code, expert.group[kind[1]], expert.severity[kind[2]])
end
tagwire.experts = experts

-- The conversation so far, and each packet's record from the first pass.
local session, records

local function interpreter_of(description)
  return description.console and lines or packets
end

-- A protocol, and the built-in ones that extend it.
local function relatives_of(description)
  local relatives = filter(DESCRIPTIONS, function(other) return other.is_builtin and other.base == description.name end)
  table.insert(relatives, 1, description)
  return relatives
end

local function start_session(relatives)
  session.description, session.relatives, session.candidates = relatives[1], relatives, relatives
end

function tagwire.init()
  session, records = {secrecy = secrecy.new()}, {}
  local name = tagwire.prefs.reader:lower()
  if named(DESCRIPTIONS, name) then
    start_session({named(DESCRIPTIONS, name)})
  elseif name ~= "auto" then
    report_failure("tagwire: there is no protocol " .. printable(name))
  end
end

-- The first valid frame tells the protocol, and whether the taps are swapped.
local function detect(record, wire)
  for _, description in ipairs(DESCRIPTIONS) do
    local relatives = relatives_of(description)
    local sender = not description.needs_name and interpreter_of(description).sender(relatives, wire, record.from)
    if sender then
      session.swapped = OPPOSITE[sender] == record.from
      return start_session(relatives)
    end
  end
end

local function read_event(record, event)
  session.has_line_error = event == 7 or event == 8
  record.name = EVENTS[event]
  for _, comment in ipairs({packet_comment()}) do record.name = NOTED_EVENTS[comment.value] or record.name end
  if not record.name then return false end
  if record.name ~= "link_up" then
    session.awaited, session.chip, session.selected = nil, nil, nil
    for _, reader in pairs(session.readers or {}) do reader.chip, reader.mode = nil, nil end
    secrecy.lose_track(session.secrecy)
    raise(record, "line-error", "The port or the recorder reported an error")
  end
  return record
end

local function read_packet(event, wire, pinfo)
  local from = ({"host", "reader"})[event] or "unknown"
  local record = {name = "unframed", from = from, number = pinfo.number, time = pinfo.rel_ts, fields = {}, findings = {}}
  if #wire == 0 then return read_event(record, event) end
  record.has_line_error, session.has_line_error = session.has_line_error, false
  if not session.description then detect(record, wire) end
  if session.swapped then record.from = OPPOSITE[from] or from end
  if session.description then
    local exchange = interpreter_of(session.description).read(session, record, wire)
    if session.description.has_secrets then secrecy.apply(session.secrecy, record, exchange) end
  else
    raise(record, "unframed", "No known protocol fits these bytes")
  end
  record.protocol = (session.description or {}).name or "unknown"
  return record
end

-- Adds a field by the type of its value, or as a mere label if Wireshark has no such field.
-- Gives the item, and the value as text.
local function add_item(tree, range, name, value)
  local kind, text = type(value) == "boolean" and "bool" or "string", tostring(value)
  if type(value) == "number" then
    local fits = fields[name .. " uint32"] and value >= 0 and value <= 0xFFFFFFFF
    kind, text = fits and "uint32" or "double", ("%.0f"):format(value)
  end
  local field = fields[name .. " " .. kind]
  return field and tree:add(field, range, value) or tree:add(range, name .. ": " .. text), text
end

local function show_fields(record, tvb, tree, summary)
  for _, field in ipairs(record.fields) do
    local range, is_hidden = tvb(HEADER + field.at, field.len), field.secret and not tagwire.prefs.show_secrets
    local item, text = add_item(tree, range, field.name, is_hidden and HIDDEN or field.value)
    for _, detail in ipairs(is_hidden and {} or field.details) do add_item(item, range, detail.name, detail.value) end
    table.insert(summary, field.name .. "=" .. text)
  end
end

local function show(record, tvb, pinfo, root)
  local status = record.status or {}
  local tree, summary = root:add(tagwire, tvb(math.min(HEADER, tvb:len() - 1))), {record.name, status.meaning}
  for _, key in ipairs({"name", "from", "protocol", "node", "request", "latency"}) do
    if record[key] then tree:add(fields[key], record[key]):set_generated() end
  end
  for _, key in ipairs({"code", "meaning"}) do
    if status[key] then tree:add(fields[key], status[key]):set_generated() end
  end
  show_fields(record, tvb, tree, summary)
  if not is_ok(record.status) then tree:add_proto_expert_info(experts.failure, status.meaning or "failed") end
  for _, finding in ipairs(record.findings) do
    tree:add(fields.finding, finding.code):add_proto_expert_info(experts[finding.code], finding.message)
    table.insert(summary, "[" .. finding.code .. "]")
  end
  pinfo.cols.protocol, pinfo.cols.src = record.protocol or "tagwire", record.from
  pinfo.cols.info = table.concat(summary, " ")
end

function tagwire.dissector(tvb, pinfo, root)
  local event = event_type()
  if not event or tvb:len() < HEADER then return end
  if records[pinfo.number] == nil then
    records[pinfo.number] = read_packet(event.value, tvb:len() > HEADER and tvb:raw(HEADER) or "", pinfo)
  end
  if records[pinfo.number] then show(records[pinfo.number], tvb, pinfo, root) end
end

register_postdissector(tagwire)
