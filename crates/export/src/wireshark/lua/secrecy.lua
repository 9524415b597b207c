-- Masks what may be a secret, where the description cannot say that it is none. This is the
-- program's rule. A damaged, unknown or orphaned frame has no fields here, so what is left to mask
-- are the frames that parse, but may not be what they seem.

local secrecy = {}

-- An exchange holds no secret, holds one where the description says, or may hold one anywhere.
local PUBLIC, SECRET, DOUBTFUL = 1, 2, 3

-- A capture may start within any exchange.
function secrecy.new()
  return {exposure = DOUBTFUL, owing = {}}
end

-- Notes a hole in the capture, which may have held any request.
function secrecy.lose_track(state)
  state.exposure, state.follows_secret = DOUBTFUL, true
end

-- Whether a valid reply now is surely the one that the latest request seems to ask for.
function secrecy.trusts_request(state)
  return state.exposure ~= DOUBTFUL and not state.is_overdue
end

local function is_secret(item) return item.secret end

-- What the description says of a request and its reply.
function secrecy.exposure_of(exchange)
  local command = exchange.command
  if not command or command.is_undocumented or exchange.doubtful then return DOUBTFUL end
  local has_secret = command.data_is_secret or command.memory and memory.may_reach_secret(command.memory, exchange.address)
    or find(command.replies, function(reply) return find(reply.fields, is_secret) end)
  return has_secret and SECRET or PUBLIC
end

local function begin_exchange(state, node, exposure)
  -- A damaged request has no node, and may have been for any.
  state.node = node or "any"
  state.is_overdue = state.owing[state.node] or state.owing.any
  state.owing.any = nil
  state.exposure, state.owing[state.node] = exposure, exposure ~= PUBLIC or nil
end

local function doubts_reply(state, record)
  if #record.findings > 0 then return true end
  if record.request then return record.is_secret_sized and not secrecy.trusts_request(state) end
  return record.is_secret_sized and state.follows_secret
end

-- Masks the fields of `record` that are long enough for a secret.
function secrecy.mask(record)
  for _, field in ipairs(record.fields) do
    if record.could_be_secret or field.could_be_secret then
      field.secret = true
      withdraw_id(field)
    end
  end
end

-- Applies the rule to the next frame. `exchange` is the one that it begins, if it is a request.
function secrecy.apply(state, record, exchange)
  local is_readers = record.from == "reader"
  local exposure = exchange and secrecy.exposure_of(exchange) or PUBLIC
  if not is_readers and (#record.findings > 0 or record.name == "aborted") then exposure = DOUBTFUL end
  if exposure == DOUBTFUL or is_readers and doubts_reply(state, record) then secrecy.mask(record) end
  if find(record.fields, is_secret) then exposure = math.max(exposure, SECRET) end
  if exchange then
    begin_exchange(state, record.node, exposure)
  else
    state.exposure = math.max(state.exposure, exposure)
  end
  -- A reader's unasked reports would otherwise cast doubt on each other without end.
  local is_report = is_readers and not record.request
  local only_interrupts = not is_readers and not exchange
  state.follows_secret = exposure ~= PUBLIC and not is_report or only_interrupts and state.follows_secret
  if record.request then state.owing[state.node] = nil end
end
