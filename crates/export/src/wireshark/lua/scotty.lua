-- Scotty, and the RDM630 module.

local scotty, rdm630 = {}, {}
local LINES = {}
for _, row in ipairs(TABLES.lines) do LINES[row.name] = row end
LINES.kap, LINES.kac = LINES.h2ap, LINES.h2ac

local function body_of(bytes)
  return (bytes:gsub("^@", ""):gsub("[\r\n]+$", ""))
end

local function command_of(bytes)
  return LINES[body_of(bytes):match("%S+") or ""]
end

local function tokens_of(bytes, from)
  local tokens = {}
  for at, text in bytes:sub(from):gmatch("()(%S+)") do
    table.insert(tokens, {text = text, at = from + at - 2})
  end
  return tokens
end

function scotty.sender(bytes)
  if command_of(bytes) and bytes:find("[\r\n]$") or bytes == "\27" then return "host" end
  if bytes:find("^[+-] %x+[%x ]*[\r\n]+$") or bytes:find("^Error: %d+[\r\n]+$") then return "reader" end
end

-- The hex digits of a number of `width` bytes. Lua's numbers cannot hold 64 bits.
local function hex_digits(text, width, is_argument)
  local digits = text:match(is_argument and "^0[xX](%x+)$" or "^(%x+)$")
  if is_argument and not digits then
    local number = text:match("^0[bB][01]+$") and tonumber(text:sub(3), 2) or text:match("^0[0-7]+$") and tonumber(text, 8)
      or text:match("^%d+$") and tonumber(text)
    digits = number and number < 2 ^ 53 and ("%08X%08X"):format(math.floor(number / 2 ^ 32), math.floor(number % 2 ^ 32))
  end
  digits = digits and (is_argument and digits:gsub("^0+", "") or digits)
  return digits and #digits <= 2 * width and ("0"):rep(2 * width - #digits) .. digits:upper() or nil
end

-- The decimal FDX-B ID, in the bit order that gives a country and no reserved bit.
local function animal_id(digits, mirrored)
  local bits = digits:gsub(".", function(digit)
    local value = tonumber(digit, 16)
    return ("8421"):gsub(".", function(weight) return bit_is_set(value, tonumber(weight)) and "1" or "0" end)
  end)
  local ids = {}
  for _, order in ipairs(mirrored and {bits:reverse(), bits} or {bits, bits:reverse()}) do
    local country = tonumber(order:sub(17, 26), 2)
    table.insert(ids, ("%03d%012.0f"):format(country, tonumber(order:sub(27, 45), 2) * 2 ^ 19 + tonumber(order:sub(46), 2)))
    if country >= 1 and country <= 999 and order:sub(10, 14) == "00000" then return ids[#ids] end
  end
  return ids[1]
end

local function read_value(part, words, is_argument)
  local text, kind = words[1], part.kind
  if kind == "Text" then return printable(table.concat(words, " ")) end
  if kind == "Sign" then return ({["+"] = true, ["-"] = false})[text] end
  if kind == "TirisType" then return ({r = "read_only", w = "read_write", m = "multipage"})[text] end
  if kind == "Number" or kind == "HexNumber" or kind == "Flag" then
    local decimal = not is_argument and kind ~= "HexNumber"
    local number = tonumber((decimal and text:match("^%d+$") or not decimal and hex_digits(text, 4, is_argument)) or "", decimal and 10 or 16)
    if number and kind == "Flag" then return number ~= 0 end
    return number
  end
  local joined = ""
  for _, word in ipairs(words) do
    local digits = hex_digits(word, part.width, is_argument)
    if not digits or not is_argument and part.name == "id" and #word ~= #digits then return nil end
    joined = joined .. digits
  end
  return kind == "Animal" and animal_id(joined, part.mirrored) or joined
end

-- Adds a field for each part, and says whether the tokens fit them.
local function read_tokens(record, parts, tokens, exchange, is_argument)
  local next_token = 1
  for _, part in ipairs(parts) do
    local last, words = math.min(next_token + part.most - 1, #tokens), {}
    for index = next_token, last do table.insert(words, tokens[index].text) end
    if #words < part.least then return false end
    if #words > 0 then
      local value, at = read_value(part, words, is_argument), tokens[next_token].at
      if value == nil then return false end
      local page = exchange.page or value_of(record, "page") or value_of(record, "address")
      local secret = part.secret or part.name == "data" and holds_secret(exchange.command, page, #words)
      local field = add_field(record, part.name, value, at, tokens[last].at + #tokens[last].text - at, secret)
      local layout = ({ConfigPage = TABLES.hitag1_config, LoginPage = TABLES.hitag2_config})[part.kind]
      if layout then
        spell_out(field, layout, (value:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end)))
      end
    end
    next_token = last + 1
  end
  return next_token > #tokens
end

local function hear_line(line, record, bytes, aborted)
  if bytes == "\27" then
    record.name, line.human = "escape", true
    return
  end
  local command, tokens = command_of(bytes), tokens_of(bytes, bytes:find("^@") and 2 or 1)
  if bytes:find("^@") then line.human = false else line.typed = body_of(bytes) end
  if aborted then
    record.name = "aborted"
    return
  end
  record.name = command and command.name or #tokens == 0 and "empty_line" or "unknown"
  if #tokens == 0 and line.awaited and not line.awaited.answered then return end
  local exchange = {record = record, command = command}
  table.remove(tokens, 1)
  if command and not read_tokens(record, command.arguments, tokens, exchange, true) then
    record.fields = {}
    raise(record, "bad-length", "The arguments do not fit the command")
  elseif record.name == "unknown" then
    raise(record, "unknown-command", "The manual has no such mnemonic")
  end
  exchange.page = value_of(record, "page") or value_of(record, "address")
  next_request(line, record, command and command.answer ~= "Stream" and command.name ~= "boot")
  line.open = exchange
end

-- Sets the status of a line that holds nothing else, and says whether it is one.
local function read_status(record, body, command)
  local failure, blame = tonumber(body:match("^%-%s*(%d%d?%d?)$") or 0), tonumber(body:match("^Error:%s*(%d%d?%d?)$") or 0)
  if body == "." or body == "-" then
    record.status, record.meaning = body == "." and 0 or -1, body == "." and "ok" or "failed"
  elseif failure > 0 then
    record.status, record.meaning = -failure, lookup((command or {}).failures, failure)
  elseif blame > 0 then
    record.status, record.meaning = blame, lookup(TABLES.line_errors, blame)
  end
  return record.status ~= nil
end

local function is_tag_report(tokens)
  return #tokens == 1 and tokens[1].text:find("^%x+$") and (#tokens[1].text == 10 or #tokens[1].text == 16)
end

local function expects_only_numbers(command)
  for _, part in ipairs(command.results) do
    if part.kind ~= "Number" then return false end
  end
  return true
end

local function hear_answer(line, record, bytes)
  local exchange, plus = line.open, bytes:match("^ *%+()")
  local command, tokens = (exchange or {}).command, tokens_of(bytes, plus or 1)
  local final = read_status(record, body_of(bytes):match("^%s*(.-)%s*$"), command)
  local bare = command and command.answer ~= "Outcome" and command.answer ~= "Nothing"
  local fits = final or not command or (plus or bare) and read_tokens(record, command.results, tokens, exchange, false)
  if not fits then record.fields = {} end
  if not final and (fits and exchange or plus and not exchange) then record.status, record.meaning = 0, "ok" end
  if not final and is_tag_report(tokens) and (not exchange or not fits and expects_only_numbers(command)) then
    record.name, record.status = "unsolicited", plus and 0
    if #tokens[1].text == 10 then add_field(record, "id", tokens[1].text:upper(), tokens[1].at, 10) end
  elseif not exchange or not fits and command.name == "boot" then
    record.name, line.open = "reply", nil
    raise(record, "unexpected-reply", "No request is waiting for this reply")
  else
    tie(record, exchange)
    if not fits then raise(record, "bad-length", "No reply to this command is laid out so") end
    if (command or {}).answer ~= "Stream" then line.open = nil end
  end
end

function scotty.read(line, record, bytes)
  local body, ended = body_of(bytes), bytes:find("[\r\n]$")
  if record.from == "unknown" then record.from = scotty.sender(bytes) or "reader" end
  if record.from == "host" then return hear_line(line, record, bytes, not ended) end
  local command = (line.open or {}).command
  if bytes == ">" then
    record.name, line.human = "prompt", true
    if command and command.answer ~= "Outcome" and command.answer ~= "Value" then
      tie(record, line.open)
      record.status, record.meaning, line.open = 0, "ok", nil
    end
    return
  end
  local typed = line.typed
  local is_reply = body:find("^[-+.]") or body:find("^Error") or body:find("^%x*$")
  line.typed = nil
  if body == typed or command_of(bytes) or typed and line.human and not is_reply and math.abs(#body - #typed) <= 1 then
    record.name = "echo"
  elseif not body:find("%S") then
    record.name = "empty_line"
  else
    if not ended then raise(record, "truncated", "The line does not end in CR") end
    hear_answer(line, record, bytes)
  end
end

local function rdm630_id(bytes)
  local digits, check = bytes:match("^\2(" .. ("%x"):rep(12) .. ")\3$"), 0
  for pair in (digits or ""):gmatch("..") do check = xor(check, tonumber(pair, 16)) end
  return digits and check == 0 and digits:sub(1, 10):upper() or nil
end

function rdm630.sender(bytes)
  return rdm630_id(bytes) and "reader"
end

function rdm630.read(_, record, bytes)
  local id = rdm630_id(bytes)
  if bytes:byte() == 2 and record.from ~= "host" then record.name = "tag_read" end
  if id then return add_field(record, "id", id, 1, 10) end
  raise(record, record.name == "unframed" and "unframed" or "bad-checksum", "These bytes are no sound frame")
end
