//! Descriptions and memory maps in the shape that the Lua interpreter reads.
//!
//! Bytes are given in hex, and modes count from 1, as Lua's lists do.

use serde_json::{Value, json};
use tagwire_core::Direction;
use tagwire_core::bitfield::{BitField, BitType};
use tagwire_core::text::hex;
use tagwire_spec::memory::{MemoryMap, Pattern};
use tagwire_spec::text::Notation;
use tagwire_spec::{
    Checksum, Command, Console, Description, Encoding, Family, FieldDef, FieldType, FrameFormat,
    Hook, Integer, Part, Reply, StatusDef,
};

fn list<T>(items: impl IntoIterator<Item = T>, row: impl FnMut(T) -> Value) -> Value {
    items.into_iter().map(row).collect()
}

pub(super) fn description(reader: &Description) -> Value {
    let packets = reader.packets();
    // The dissector goes by the first valid frame, and too many lines of text are one of such a reader's.
    let is_bare = |it: &FrameFormat| it.start.is_empty() && it.check.is_none();
    let is_vague = packets.is_some_and(|it| it.formats.iter().any(is_bare))
        || reader.console().is_some_and(|it| it.keystrokes);
    json!({
        "name": reader.protocol.name(),
        "base": reader.base.map(|base| base.protocol.name()),
        "is_builtin": reader.is_builtin,
        "needs_name": reader.is_builtin && is_vague,
        "has_addresses": reader.addresses.is_some(),
        "has_secrets": reader.has_secrets(),
        "signatures": list(reader.signatures, |it| json!({"command": it.command, "starts": it.starts})),
        "delimiting": packets.map(|it| it.delimiting.name()),
        "formats": packets.map(|it| list(it.formats, format)),
        "console": reader.console().map(console),
        "mode_count": reader.modes.len(),
        "statuses": list(reader.statuses, status),
        "groups": list(reader.groups, |group| json!({
            "name": group.name,
            "statuses": list(group.statuses, status),
            "bare_failure": group.bare_failure.as_ref().map(status),
        })),
        "commands": list(reader.commands, |row| command(reader, row)),
    })
}

fn status(status: &StatusDef) -> Value {
    json!({"code": status.code, "meaning": status.meaning, "class": status.class.name()})
}

fn integer(integer: &Integer) -> Value {
    json!({
        "bytes": integer.bytes,
        "little_endian": integer.little_endian,
        "signed": integer.signed,
        "shift": integer.mask.trailing_zeros(),
        "width": integer.mask.count_ones(),
        "fixed": (integer.fixed_mask != 0).then(|| json!({"mask": integer.fixed_mask, "value": integer.fixed})),
    })
}

fn checksum(checksum: &Checksum) -> Value {
    let width = checksum.bits();
    match checksum {
        Checksum::Xor => json!({"kind": "xor"}),
        Checksum::XorAndInverse => json!({"kind": "xor_and_inverse"}),
        Checksum::Sum(_) => json!({"kind": "sum", "width": width, "sign": 1}),
        Checksum::NegatedSum(_) => json!({"kind": "sum", "width": width, "sign": -1}),
        Checksum::Crc(crc) => {
            let crc = crc.algorithm;
            json!({
                "kind": "crc", "width": width, "poly": crc.poly, "init": crc.init,
                "refin": crc.refin, "refout": crc.refout, "xorout": crc.xorout,
            })
        }
    }
}

fn format(format: &FrameFormat) -> Value {
    let part = |(kind, number): &Part| json!({"kind": kind.name(), "integer": integer(number)});
    let escapes = match format.encoding {
        Encoding::Escaped(escapes) => list(escapes, |(byte, sent)| json!([byte, hex(sent)])),
        _ => Value::Null,
    };
    json!({
        "from": if format.from == Direction::Host { "host" } else { "reader" },
        "start": hex(format.start),
        "before": list(format.before, part),
        "after": list(format.after, part),
        "ending": hex(format.end),
        "hex": format.encoding == Encoding::Hex,
        "escapes": escapes,
        "head": format.head,
        "tail": format.tail,
        "counted": format.counted,
        "check": format.check.as_ref().map(|check| json!({
            "algorithms": list(check.algorithms, checksum),
            "integer": integer(&check.integer),
            "uncovered": check.uncovered,
            "from_end": check.from_end,
            "xor": check.xor,
            "over_wire": check.over_wire,
            "raw": check.raw,
        })),
    })
}

fn console(console: &Console) -> Value {
    let mark = |mark: &'static str| Some(mark).filter(|it| !it.is_empty());
    json!({
        "c_numbers": console.notation == Notation::C,
        "success": mark(console.success),
        "failure": mark(console.failure),
        "done": mark(console.done),
        "error": mark(console.error),
        "echoes": console.echoes,
        "prompt": console.prompt.map(char::from),
        "abort": console.abort.map(char::from),
        "quiet": console.quiet.map(char::from),
        "reports_ids": console.reports_ids,
        "keystrokes": console.keystrokes,
    })
}

fn command(reader: &Description, command: &Command) -> Value {
    let of_group = reader.group(command).map_or(&[][..], |it| it.statuses);
    let own_statuses = command.statuses.iter().filter(|it| !of_group.contains(it));
    let family = |family: Family| family.protocol().name();
    json!({
        "name": command.name,
        "is_report": command.is_report,
        "opcode": command.opcode,
        "mnemonics": command.mnemonics,
        "mode": command.mode + 1,
        "mode_on_success": command.mode_on_success.map(|mode| mode + 1),
        "mode_on_failure": command.mode_on_failure.map(|mode| mode + 1),
        "group": command.group,
        "request": list(command.request.fields(), field),
        "reply_count": command.reply_count.name(),
        "replies": list(command.replies, reply),
        "is_undocumented": command.is_undocumented,
        "statuses": list(own_statuses, status),
        "action": command.action.name(),
        "family": command.family.map(family),
        "accessed_family": command.accessed_family().map(family),
        "needs_selection": command.needs_selection,
        "leaves": command.leaves.map(|it| it.name()),
        "sets": command.sets.map(|it| it.name()),
        "memory": command.memory.map(|memory| json!({
            "family": family(memory.family),
            "transfer": memory.transfer.name(),
            "page": memory.page,
            "block": memory.block,
        })),
        // Lua cannot run hooks, so it gets the cautious reading of those that withhold something.
        "data_is_secret": command.hook == Some(Hook::Q5Stream),
        "id_unverified_if": (command.hook == Some(Hook::SelectErrors)).then_some("select_failed"),
    })
}

fn reply(reply: &Reply) -> Value {
    json!({
        "fields": list(reply.fields.fields(), field),
        "bare": !reply.has_status,
        "part": reply.part.name(),
        "when": (!reply.when.is_empty()).then(|| json!({"mask": reply.mask, "values": reply.when})),
        "opcode": reply.opcode,
        "status": reply.status,
    })
}

fn field(field: &FieldDef) -> Value {
    let (kind, details) = match field.kind {
        FieldType::Number(number) => ("number", integer(&number)),
        FieldType::Flag => ("flag", Value::Null),
        FieldType::Choice(choices) => ("choice", json!(choices)),
        FieldType::Keyword(words) => ("keyword", json!(words)),
        FieldType::Lookup(numbers) => ("lookup", json!(numbers)),
        FieldType::Bytes(_) => ("bytes", Value::Null),
        FieldType::Text(_) => ("text", Value::Null),
        FieldType::Iso11784 => ("iso11784", Value::Null),
        FieldType::Filler(byte) => ("filler", byte.into()),
    };
    let size = field.size();
    json!({
        "name": field.name,
        "kind": kind,
        "of": details,
        "min": size.min,
        "max": size.max,
        "step": size.step,
        "reversed": field.reversed,
        "secret": field.secret,
        "bits": (!field.bits.is_empty()).then(|| list(field.bits, bits)),
        "config_of": field.config_of.map(|family| family.protocol().name()),
        "count": field.count,
        "hex": field.hex,
        "wraps": field.wraps,
        "scaled": field.scaled.map(|it| json!({"name": it.name, "scale": it.scale, "offset": it.offset})),
        "not_ids": (!field.not_ids.is_empty()).then(|| list(field.not_ids, |it| json!(hex(it)))),
    })
}

fn bits(bits: &BitField) -> Value {
    let mut row = match bits.kind {
        BitType::Flag => json!({"values": [false, true]}),
        BitType::InvertedFlag => json!({"values": [true, false]}),
        BitType::Number { scale, offset } => json!({"scale": scale, "offset": offset}),
        BitType::Choice(words, otherwise) => json!({"values": words, "otherwise": otherwise}),
        BitType::Lookup(numbers) => json!({"values": numbers}),
    };
    row["name"] = bits.name.into();
    row["shift"] = bits.mask.trailing_zeros().into();
    row["width"] = bits.mask.count_ones().into();
    row
}

pub(super) fn family(family: Family) -> Value {
    let address_bits = family.maps(None).map(|map| map.address_bits).min();
    json!({
        "name": family.protocol().name(),
        "address_bits": address_bits,
        "config_page": family.config_page(),
        "maps": list(family.maps(None), memory_map),
    })
}

fn memory_map(map: &MemoryMap) -> Value {
    let pattern = |it: Pattern| json!({"mask": it.mask, "value": it.value, "differs": it.differs});
    json!({
        "secrets": list(map.secrets, |secret| json!({
            "first_page": secret.pages.start,
            "page_count": secret.pages.len(),
            "first_byte": secret.bytes.start,
            "when": pattern(secret.when),
        })),
        "config": map.config.as_ref().map(|config| json!({
            "layout": list(config.layout, bits),
            "always": pattern(config.always),
            "usually": pattern(config.usually),
        })),
    })
}
