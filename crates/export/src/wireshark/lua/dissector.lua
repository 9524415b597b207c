-- Ties the protocols to Wireshark. It runs after the RTAC serial dissector, so that no
-- "Decode As" is needed.

local tagwire = Proto("tagwire", "RFID reader (tagwire)")
tagwire.prefs.show_secrets = Pref.bool("Show secrets", false, "Show keys and passwords in the fields")

local HEADER = 12
local DIALECTS = {{"rdm630", rdm630}, {"rmxx1", binary}, {"scotty", scotty}}
local OPPOSITE = {host = "reader", reader = "host"}
local EVENTS = {[5] = "bytes_lost", [9] = "break"}
local NOTED_EVENTS = {["tagwire: link-down"] = "link_down", ["tagwire: link-up"] = "link_up"}
local event_type, packet_comment = Field.new("rtacser.eventtype"), Field.new("frame.comment")

local fields = {
  name = ProtoField.string("tagwire.name", "Name"),
  from = ProtoField.string("tagwire.from", "From"),
  protocol = ProtoField.string("tagwire.protocol", "Protocol"),
  status = ProtoField.int32("tagwire.status", "Status"),
  meaning = ProtoField.string("tagwire.status_text", "Status in words"),
  node = ProtoField.uint8("tagwire.node", "Node"),
  request = ProtoField.framenum("tagwire.request", "Request", base.NONE, frametype.REQUEST),
  latency = ProtoField.double("tagwire.latency", "Latency in seconds"),
  finding = ProtoField.string("tagwire.finding", "Finding"),
}
for _, field in ipairs(TABLES.fields) do
  fields[field[1]] = ProtoField[field[2]]("tagwire." .. field[1], field[1])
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
local line, records

function tagwire.init()
  line, records = {protocol = "unknown"}, {}
end

-- The first sound frame tells the protocol, and whether the taps are swapped.
local function detect(record, bytes)
  for _, dialect in ipairs(DIALECTS) do
    local sender = dialect[2].sender(bytes)
    if sender then
      line.protocol, line.dialect, line.swapped = dialect[1], dialect[2], OPPOSITE[sender] == record.from
      return
    end
  end
end

local function read_packet(event, bytes, pinfo)
  local from = ({"host", "reader"})[event] or "unknown"
  local record = {name = "unframed", from = from, number = pinfo.number, time = pinfo.rel_ts, fields = {}, findings = {}}
  if #bytes == 0 then
    line.spoilt = event == 7 or event == 8
    record.name = EVENTS[event]
    for _, comment in ipairs({packet_comment()}) do record.name = NOTED_EVENTS[comment.value] or record.name end
    if not record.name then return false end
    if record.name ~= "link_up" then
      line.awaited = nil
      raise(record, "line-error", "The port or the recorder reported an error")
    end
    return record
  end
  record.spoilt, line.spoilt = line.spoilt, false
  if not line.dialect then detect(record, bytes) end
  if line.swapped then record.from = OPPOSITE[from] or from end
  if line.dialect then
    line.dialect.read(line, record, bytes)
  else
    raise(record, "unframed", "No known protocol fits these bytes")
  end
  record.protocol = line.protocol
  return record
end

local function show_fields(record, tvb, tree, summary)
  for _, field in ipairs(record.fields) do
    local range, value = tvb(HEADER + field.at, field.len), field.value
    if field.secret and not tagwire.prefs.show_secrets then value = HIDDEN end
    local item = tree:add(fields[field.name], range, value)
    for _, detail in ipairs(field.details) do item:add(fields[detail.name], range, detail.value) end
    table.insert(summary, field.name .. "=" .. tostring(value))
  end
end

local function show(record, tvb, pinfo, root)
  local tree, summary = root:add(tagwire, tvb(math.min(HEADER, tvb:len() - 1))), {record.name, record.meaning}
  for _, key in ipairs({"name", "from", "protocol", "node", "request", "latency", "status", "meaning"}) do
    if record[key] then tree:add(fields[key], record[key]):set_generated() end
  end
  show_fields(record, tvb, tree, summary)
  if record.status and record.status ~= 0 then tree:add_proto_expert_info(experts.failure, record.meaning or "failed") end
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
