-- What the pages of a tag hold. A `chip` is one of a family's maps, or nil if the capture has not shown it.

local memory = {}

local function matches(pattern, page)
  local word = word_of((page .. "\0\0\0\0"):sub(1, 4))
  return (band(word, pattern.mask) == pattern.value) ~= (pattern.differs or false)
end

local function only(list)
  return #list == 1 and list[1] or nil
end

local function maps_of(family, chip)
  return contains(family.maps, chip) and {chip} or family.maps
end

-- The chip that a configuration page was read from, if no other can hold that value.
function memory.identify(family, config)
  return only(filter(family.maps, function(map) return map.config and matches(map.config.always, config) end))
end

-- The bit fields of a configuration page; none if the value is as likely on another chip.
function memory.config_layout(family, chip, config)
  local maps = filter(maps_of(family, chip or memory.identify(family, config)), function(map) return map.config end)
  local map = only(maps) or only(filter(maps, function(map) return matches(map.config.usually, config) end))
  return map and map.config.layout or {}
end

-- The page that an address reaches; a reader or a tag drops its high bits.
function memory.page(family, address)
  return bits_of(address, 0, family.address_bits)
end

-- How many bytes at the start of a page are no secret. Without its `content`, the fewest that can be.
function memory.public_length(family, chip, page, content)
  local length = 4
  for _, map in ipairs(maps_of(family, chip)) do
    for _, secret in ipairs(map.secrets) do
      local is_inside = page >= secret.first_page and page < secret.first_page + secret.page_count
      if is_inside and (not content or matches(secret.when, content)) then length = math.min(length, secret.first_byte) end
    end
  end
  return length
end

-- Whether an access from `address` to the end of its block may reach a secret, as an unknown address may.
function memory.may_reach_secret(access, address)
  if not address then return true end
  local family = named(FAMILIES, access.family)
  for offset = 0, access.block - 1 - address % access.block do
    if memory.public_length(family, nil, memory.page(family, address + offset)) < 4 then return true end
  end
  return false
end
