-- Follows the conversation in a protocol whose frames are lines of words.

local lines = {}

local function is_ended(wire)
  return wire:find("[\r\n]$") ~= nil
end

-- How many characters at the start of `wire` only turn the echo off.
local function quiet_length(console, wire)
  return starts_with(wire, console.quiet) and 1 or 0
end

local function body_of(console, wire)
  return wire:sub(quiet_length(console, wire) + 1):match("^.*[^\r\n]") or ""
end

-- The words of `wire` after its first `skipped` bytes.
local function tokens_of(wire, skipped)
  local tokens = {}
  for at, text in wire:sub(skipped + 1):gmatch("()(%S+)") do
    table.insert(tokens, {text = text, at = skipped + at - 1})
  end
  return tokens
end

local function command_of(description, wire)
  local mnemonic = body_of(description.console, wire):match(description.console.keystrokes and "^%S" or "%S+")
  return find(description.commands, function(command) return not command.is_report and contains(command.mnemonics, mnemonic) end)
end

-- The `width` bytes of a number: in hex, or with `c_numbers` as C writes it.
local function word_bytes(text, width, c_numbers)
  local digits = text:match(c_numbers and "^0[xX](%x+)$" or "^%x+$")
  if c_numbers and not digits then
    local radix = text:find("^0[bB][01]+$") and 2 or text:find("^0[0-7]+$") and 8 or text:find("^%d+$") and 10
    local number = radix and 0.0
    for digit in (radix and text:gsub("^0[bB]", "") or ""):gmatch(".") do number = number * radix + tonumber(digit) end
    digits = number and number < 2 ^ 53 and ("%08X%08X"):format(bits_of(number, 32, 32), bits_of(number, 0, 32))
  end
  digits = digits and c_numbers and digits:gsub("^0+", "") or digits
  return digits and #digits <= 2 * width and unhex(("0"):rep(2 * width - #digits) .. digits) or nil
end

local function number_of(def, text, c_numbers)
  if not (c_numbers or def.hex) then return text:find("^%d+$") and tonumber(text) end
  local bytes = word_bytes(text, 4, c_numbers)
  return bytes and word_of(bytes)
end

-- The value that `words` give a field; nil if they are none.
local function read_value(def, words, c_numbers)
  local kind = def.kind
  if kind == "keyword" then
    local word = lookup(def.of, words[1].text)
    if word == "true" or word == "false" then return word == "true" end
    return word
  elseif kind == "bytes" or kind == "iso11784" then
    local bytes = ""
    for _, word in ipairs(words) do
      -- An ID that lacks a digit would pass for another.
      local is_short_id = contains({"id", "new_id"}, def.name) and not c_numbers and #word.text < 2 * def.step
      local own = not is_short_id and word_bytes(word.text, def.step, c_numbers)
      if not own then return nil end
      bytes = bytes .. own
    end
    return kind == "bytes" and def.reversed and bytes:reverse() or bytes
  end
  local number = number_of(def, words[1].text, c_numbers)
  if not number then return nil end
  if kind == "flag" then return number ~= 0 end
  if kind == "choice" then return lookup(def.of, number) end
  if kind == "lookup" then return def.of[number + 1] end
  if kind == "filler" then return number == def.of or nil end
  if def.wraps then return bits_of(number, 0, def.of.width) end
  return (not c_numbers or number < 2 ^ def.of.width) and number or nil
end

local function hex_digit_count(text)
  return select(2, text:gsub("%x", ""))
end

-- Whether a word could be a 32-bit secret, or a telling part of one.
local function could_be_secret(word)
  local count = hex_digit_count(word.text)
  return count >= 4 and word.text:find("%d") or #word.text >= 6 and #word.text - count <= 2
end

-- Every secret is made of 32-bit words; most IDs are longer.
local function is_secret_word(word)
  local is_argument = not word.text:find("^0%d") and word_bytes(word.text, 4, true)
  return could_be_secret(word) and (is_argument or hex_digit_count(word.text) <= 8)
end

local function read_field_words(record, def, wire, words, c_numbers)
  local at, last = words[1].at, words[#words]
  local len, first = last.at + #last.text - at, #record.fields + 1
  local value = def.kind == "text" and printable(wire:sub(at + 1, at + len)) or read_value(def, words, c_numbers)
  if value == nil then return false end
  if def.kind == "iso11784" then
    -- Manuals are vague on the bit order, so the one that gives a possible code counts.
    local likely = def.reversed and binary(value):reverse() or binary(value)
    add_iso11784(record, find({likely, likely:reverse()}, is_iso11784) or likely, at, len)
  elseif def.kind ~= "filler" then
    add_described(record, def, value, at, len)
  end
  if record.fields[first] then record.fields[first].could_be_secret = find(words, could_be_secret) end
  return true
end

-- The fewest and the most words that a field takes up.
local function word_count(def)
  if def.kind == "text" then return 0, math.huge end
  if def.kind == "bytes" then return math.floor(def.min / def.step), math.floor(def.max / def.step) end
  return 1, 1
end

-- Sets the fields of `layout`, and says whether the tokens fit it.
local function read_words(record, layout, wire, tokens, c_numbers)
  local spare, taken = #tokens, 0
  for _, def in ipairs(layout) do spare = spare - word_count(def) end
  record.fields = {}
  for _, def in ipairs(spare >= 0 and layout or {}) do
    local fewest, most = word_count(def)
    local extra, words = math.min(spare, most - fewest), {}
    for index = 1, fewest + extra do words[index] = tokens[taken + index] end
    if #words > 0 and not read_field_words(record, def, wire, words, c_numbers) then spare = -1 break end
    spare, taken = spare - extra, taken + #words
  end
  if spare ~= 0 then record.fields = {} end
  return spare == 0
end

local function success_of(description)
  return find(description.statuses, is_ok) or {code = 0, meaning = "ok", class = "ok"}
end

-- The status of a line that holds nothing else.
local function lone_status(description, command, wire)
  local console = description.console
  local body = body_of(console, wire):match("%S.*%S") or wire:match("%S") or ""
  local function number_after(mark)
    local number = starts_with(body, mark) and tonumber(body:match("^%s*(%d%d?%d?)$", #mark + 1) or 0)
    return number and number > 0 and number
  end
  local failure, refusal = number_after(console.failure), number_after(console.error)
  if body == console.done then return success_of(description) end
  if body == console.failure then
    return (command and named(description.groups, command.group) or {}).bare_failure or {code = -1, meaning = "failed"}
  end
  return (failure or refusal) and status_of(description, command, failure and -failure or refusal) or nil
end

-- The words of a reader's line, and whether the success mark comes before them.
local function results_of(console, wire)
  local indent = #wire:match("^ *")
  local is_marked = starts_with(wire:sub(indent + 1), console.success)
  return tokens_of(wire, is_marked and indent + #console.success or 0), is_marked
end

-- The layout among those of `command` that the line fits, with its fields set.
local function read_results(description, record, command, wire)
  local console = description.console
  local tokens, is_marked = results_of(console, wire)
  if console.keystrokes and not command.is_report then
    if not contains(command.mnemonics, wire:sub(1, 1)) then return nil end
    tokens = tokens_of(wire, 1)
  elseif command.is_report and #command.mnemonics > 0 then
    if not contains(command.mnemonics, (table.remove(tokens, 1) or {}).text) then return nil end
  end
  return find(command.replies, function(reply)
    local needs_mark = console.success and not reply.bare and not command.is_report
    return (is_marked or not needs_mark) and read_words(record, reply.fields, wire, tokens, false)
  end)
end

-- Who sends `wire`, if it is surely a line of the description.
function lines.sender(descriptions, wire)
  local description, console = descriptions[1], descriptions[1].console
  if console.keystrokes then return is_ended(wire) and "reader" or "host" end
  if wire == console.abort or is_ended(wire) and command_of(description, wire) then return "host" end
  if not is_ended(wire) then return nil end
  local tokens, is_marked = results_of(console, wire)
  local has_values = #tokens > 0 and not find(tokens, function(token) return token.text:find("%X") end)
  local function is_report(row) return row.is_report and read_results(description, {}, row, wire) end
  local is_readers = is_marked and has_values or lone_status(description, nil, wire) and wire:find("%d")
  return (is_readers or find(description.commands, is_report)) and "reader" or nil
end

-- With no checksum, one fault can turn a command for one family of tags into another's.
-- So a line is trusted only if it is for the tag that is known to be selected.
local function is_for_another_tag(session, command)
  local family = command.accessed_family
  return family and family ~= session.selected and (command.needs_selection or session.selected)
end

local function on_line(session, record, wire)
  local description, console = session.description, session.description.console
  if wire == console.abort then
    record.name, session.echoes = "escape", true
    return
  end
  local command, tokens = command_of(description, wire), tokens_of(wire, quiet_length(console, wire))
  if quiet_length(console, wire) > 0 then session.echoes = false else session.typed = body_of(console, wire) end
  local is_whole = console.keystrokes or is_ended(wire)
  if not is_whole and (console.abort or console.quiet) then
    record.name = "aborted"
    return
  end
  record.name = command and command.name or #tokens == 0 and "empty_line" or "unknown"
  if #tokens == 0 and is_waiting(session) then return end
  local exchange = {record = record, command = command, chip = kept_chip(session.chip, command)}
  table.remove(tokens, 1)
  if console.keystrokes then tokens, session.typed = tokens_of(wire, 1), nil end
  if not is_whole then
    raise(record, "truncated", "The line has no ending")
  elseif record.name == "unknown" then
    raise(record, "unknown-command", "The description has no such mnemonic")
  elseif command and not read_words(record, command.request, wire, tokens, console.c_numbers) then
    raise(record, "bad-length", "The arguments do not fit the command")
  elseif command then
    exchange.address = address_of(record, command)
    -- A line that lost a letter may have an address where another command has an ID.
    exchange.doubtful = is_for_another_tag(session, command) or tostring(value_of(record, "id")):find("^000000..$")
    explain(record, exchange)
  end
  if command and (command.action == "select" or command.action == "halt" or command.leaves) then session.selected = nil end
  local may_be_silent = not command or command.action == "reset" or contains({"stream", "when-tag"}, command.reply_count)
    or command.reply_count == "none" and not (console.done or console.prompt)
  next_request(session, record, not may_be_silent)
  session.open, session.chip = exchange, exchange.chip
  return exchange
end

-- Fills in a line that the reader sends unasked, and says whether it is one.
local function read_report(description, record, wire)
  local report = find(description.commands, function(row) return row.is_report and read_results(description, record, row, wire) end)
  local tokens, is_marked = results_of(description.console, wire)
  local id = description.console.reports_ids and #tokens == 1 and tokens[1].text:match("^%x+$") or ""
  if not report and #id ~= 10 and #id ~= 16 then return false end
  record.name, record.status = report and report.name or "unsolicited", is_marked and success_of(description)
  if not report and #id == 10 then read_words(record, {{name = "id", kind = "bytes", min = 5, max = 5, step = 5}}, wire, tokens) end
  return true
end

local function gives_only_numbers(command)
  return not find(command.replies[1].fields, function(def) return def.kind ~= "number" or def.hex end)
end

local function on_reply(session, record, wire)
  local description, exchange = session.description, session.open
  local command = exchange and exchange.command
  local tokens, is_marked = results_of(description.console, wire)
  record.status, record.is_secret_sized = lone_status(description, command, wire), find(tokens, is_secret_word)
  local layout = not record.status and command and read_results(description, record, command, wire)
  local fits = record.status or layout or exchange and (not command or command.is_undocumented)
  -- A tag that is reported unasked may come between a line and its reply.
  local may_be_report = not exchange or not layout and not description.console.reports_ids
    or not fits and gives_only_numbers(command)
  if not record.status and may_be_report and read_report(description, record, wire) then return end
  if not record.status and (fits or is_marked and not exchange) then
    record.status = layout and layout.status and status_of(description, command, layout.status) or success_of(description)
  end
  if not exchange or not fits and command.action == "reset" then
    session.open = nil
    return raise_orphan(record)
  end
  tie(record, exchange)
  if layout then explain(record, exchange) end
  if not fits then raise(record, "bad-length", "No reply to this command has this layout") end
  if command and layout and #record.findings == 0 then
    if command.action == "select" then session.selected = command.family end
    if secrecy.trusts_request(session.secrecy) then session.chip = shown_chip(session.chip, record, command) end
  elseif command and command.action == "select" and fits and is_ok(record.status) then
    session.selected = command.family
  end
  if (command or {}).reply_count ~= "stream" and (layout or {}).part ~= "item" then session.open = nil end
end

-- While the reader echoes, the prompt is all the answer that a command without a result gets.
local function on_prompt(session, record)
  local command = (session.open or {}).command
  record.name, session.echoes = "prompt", true
  if command and (command.is_undocumented or contains({"none", "stream"}, command.reply_count)) then
    tie(record, session.open)
    record.status, session.open = success_of(session.description), nil
  end
end

local function is_echo(session, wire)
  local console, typed = session.description.console, session.typed
  local body = body_of(console, wire)
  local function starts(mark) return mark and starts_with(body, (mark:gsub(":$", ""))) end
  local is_reply = starts(console.success) or starts(console.failure) or starts(console.done) or starts(console.error)
    or body:find("^%x*$")
  local is_garbled = typed and session.echoes and not is_reply and math.abs(#body - #typed) <= 1
  return body == typed or console.echoes and (command_of(session.description, wire) or is_garbled)
end

-- Fills in `record`, and gives the exchange that it begins if it is a request.
function lines.read(session, record, wire)
  local console = session.description.console
  if record.from == "unknown" then record.from = lines.sender(session.relatives, wire) or "reader" end
  if record.has_line_error then raise(record, "line-error", "The port reported an error in this line") end
  local exchange
  if record.from == "host" then
    exchange = on_line(session, record, wire)
  elseif wire == console.prompt then
    return on_prompt(session, record)
  elseif is_echo(session, wire) then
    record.name = "echo"
  elseif not wire:find("%S") then
    record.name = "empty_line"
  else
    if not is_ended(wire) then raise(record, "truncated", "The line has no ending") end
    on_reply(session, record, wire)
  end
  if record.from == "reader" then session.typed = nil end
  if #record.findings > 0 then withdraw_id(named(record.fields, "id")) end
  return exchange
end
