-- A record's fields, and their details. A field's `at` counts the packet's bytes from 0.

local function add_field(record, name, value, at, len)
  local field = {name = name, value = value, at = at, len = len, details = {}}
  table.insert(record.fields, field)
  return field
end

local function add_detail(field, name, value)
  if value ~= nil then table.insert(field.details, {name = name, value = value}) end
end

local function value_of(record, name)
  for _, field in ipairs(record.fields) do
    local found = field.name == name and field or named(field.details, name)
    if found then return found.value end
  end
  return nil
end

-- Adds the bit fields of a word, given as a string of bits. Those in its last `missing` bits are left out.
local function add_bit_fields(field, layout, bits, missing)
  bits = ("0"):rep(64) .. bits
  for _, def in ipairs(layout or {}) do
    if def.shift < (missing or 0) then return end
    local number = tonumber(bits:sub(-def.shift - def.width, -def.shift - 1), 2)
    local value = def.scale and number * def.scale + def.offset
    if def.values then value = def.values[number + 1] end
    if value == nil then value = def.otherwise end
    add_detail(field, def.name, value)
  end
end

local function add_config_details(field, layout, bytes)
  add_bit_fields(field, layout, binary((bytes .. "\0\0\0\0"):sub(1, 4)), 32 - 8 * #bytes)
end

-- Adds the field that `def` describes. `value` is a string of bytes if it is of the kind `bytes`.
local function add_described(record, def, value, at, len)
  local bytes = def.kind == "bytes" and value
  local name = bytes and contains(def.not_ids, hex(bytes)) and "unverified_id" or def.name
  local field = add_field(record, name, bytes and hex(bytes) or value, at, len)
  field.secret, field.bytes = def.secret, bytes
  if bytes and def.config_of then
    add_config_details(field, memory.config_layout(named(FAMILIES, def.config_of), nil, bytes), bytes)
  end
  if type(value) == "number" then
    if def.scaled then add_detail(field, def.scaled.name, value * def.scaled.scale + def.scaled.offset) end
    bytes = string.char(bits_of(value, 24, 8), bits_of(value, 16, 8), bits_of(value, 8, 8), bits_of(value, 0, 8))
  end
  if bytes and def.bits then add_bit_fields(field, def.bits, binary(bytes)) end
  return field
end

-- Whether these 64 bits, highest first, could be an ISO 11784 code: a country, and no reserved bit.
local function is_iso11784(bits)
  local country = tonumber(bits:sub(17, 26), 2)
  return country >= 1 and country <= 999 and bits:sub(10, 14) == "00000"
end

local function add_iso11784(record, bits, at, len)
  local country = tonumber(bits:sub(17, 26), 2)
  local number = tonumber(bits:sub(27, 45), 2) * 2 ^ 19 + tonumber(bits:sub(46), 2)
  local field = add_field(record, "id", ("%03d%012.0f"):format(country, number), at, len)
  add_detail(field, "country", country)
  add_detail(field, "animal", bits:sub(1, 1) == "1")
end

-- Renames an ID that failed a check, or that may be something else.
local function withdraw_id(field)
  if field and field.name == "id" then field.name = "unverified_id" end
end

-- The first page that a request names.
local function address_of(record, command)
  local address = (command.memory or {}).page or value_of(record, "page") or value_of(record, "address")
    or value_of(record, "index")
  return type(address) == "number" and address or nil
end

-- Masks the field `data` if its pages hold a secret, and adds the configuration if that is among them.
local function explain_pages(record, access, address, chip)
  local data, family = named(record.fields, "data"), named(FAMILIES, access.family)
  if not data then return end
  local page_count = address and data.bytes and #data.bytes / 4 or 0
  if page_count == 0 or page_count % 1 ~= 0 then data.secret = data.secret or memory.may_reach_secret(access, address) end
  for index = 0, math.floor(page_count) - 1 do
    local page, content = memory.page(family, address + index), data.bytes:sub(4 * index + 1, 4 * index + 4)
    if access.transfer == "read-inverted" then
      content = content:gsub(".", function(char) return string.char(255 - char:byte()) end)
    end
    local public = content:sub(1, memory.public_length(family, chip, page, content))
    data.secret = data.secret or #public < 4
    if page == family.config_page and not named(record.fields, "config") then
      local config = add_field(record, "config", hex(public), data.at, data.len)
      -- One byte is too little of a word to give a secret away.
      config.bytes, config.could_be_secret = public, #public > 1 and data.could_be_secret
      add_config_details(config, memory.config_layout(family, chip, content), public)
    end
  end
end

-- Completes the fields of a request or of its reply with what the exchange says of them.
local function explain(record, exchange)
  local command, data = exchange.command, named(record.fields, "data")
  if command.memory then explain_pages(record, command.memory, exchange.address, exchange.chip) end
  if data and command.data_is_secret then data.secret = true end
  if value_of(record, command.id_unverified_if or "") then withdraw_id(named(record.fields, "id")) end
end

-- The chip that is still selected when `command` is sent.
local function kept_chip(chip, command)
  local family = command and named(FAMILIES, command.accessed_family)
  local keeps = family and contains(family.maps, chip) and not command.is_undocumented
    and command.action ~= "halt" and command.leaves ~= "none"
  return keeps and chip or nil
end

-- The chip that a reply shows by its configuration, or else `chip`.
local function shown_chip(chip, record, command)
  local config, family = named(record.fields, "config"), named(FAMILIES, command.family)
  if not (config and config.bytes and family) or config.secret then return chip end
  return memory.identify(family, config.bytes)
end
