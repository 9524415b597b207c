//! The command tables as Lua.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tagwire_core::layout::{BitField, HITAG1_CONFIG, HITAG2_CONFIG, Reading};
use tagwire_host::binary::{self, Effect, Kind, When};
use tagwire_host::{Family, scotty};

/// Declares `TABLES`, which the rest of the dissector reads.
pub(super) fn as_lua() -> String {
    let mut types = FieldTypes::default();
    let commands: Vec<Value> = binary::COMMANDS
        .iter()
        .map(|command| types.binary_command(command))
        .collect();
    let lines: Vec<Value> = scotty::COMMANDS
        .iter()
        .map(|command| types.scotty_command(command))
        .collect();
    let listed_replies = binary::STATUSES.iter().map(|&(code, _, meaning)| {
        let lengths: Vec<u8> = (0..32)
            .filter(|&len| binary::is_listed_reply(code as u8, len))
            .collect();
        json!({"code": code, "meaning": meaning, "lengths": lengths})
    });
    let tables = [
        ("statuses", listed_replies.collect()),
        ("commands", commands),
        ("lines", lines),
        (
            "line_errors",
            scotty::HOST_ERRORS
                .iter()
                .map(|error| json!(error))
                .collect(),
        ),
        ("hitag1_config", types.bits(HITAG1_CONFIG)),
        ("hitag2_config", types.bits(HITAG2_CONFIG)),
        ("fields", types.0.iter().map(|field| json!(field)).collect()),
    ];
    let mut text = String::from("local TABLES = {}\n");
    for (name, rows) in tables {
        let rows: String = rows
            .iter()
            .map(|row| format!("  {},\n", lua(row)))
            .collect();
        text += &format!("TABLES.{name} = {{\n{rows}}}\n");
    }
    text
}

/// JSON's strings, numbers and booleans are Lua's too, as long as the text is ASCII.
fn lua(value: &Value) -> String {
    let items: Vec<String> = match value {
        Value::Array(items) => items.iter().map(lua).collect(),
        Value::Object(pairs) => {
            let given = pairs.iter().filter(|(_, value)| !value.is_null());
            given
                .map(|(key, value)| format!("{key} = {}", lua(value)))
                .collect()
        }
        plain => return plain.to_string(),
    };
    format!("{{{}}}", items.join(", "))
}

/// The name of an enum's variant, without what it holds.
fn variant(value: impl std::fmt::Debug) -> String {
    format!("{value:?}")
        .chars()
        .take_while(char::is_ascii_alphanumeric)
        .collect()
}

fn secret_pages(family: Family) -> Vec<usize> {
    (0..=0xFF).filter(|&page| family.is_secret(page)).collect()
}

/// Each field's type in Wireshark, gathered as the rows are written.
#[derive(Default)]
struct FieldTypes(BTreeMap<&'static str, &'static str>);

impl FieldTypes {
    fn bits(&mut self, layout: &[BitField]) -> Vec<Value> {
        let row = |bits: &BitField| {
            let (kind, words) = match bits.reading {
                Reading::Set | Reading::Clear => ("bool", None),
                Reading::Number => ("uint32", None),
                Reading::Choice(words) => ("string", Some(words)),
            };
            self.0.insert(bits.name, kind);
            json!({"name": bits.name, "byte": bits.byte, "mask": bits.mask, "reading": variant(bits.reading), "words": words})
        };
        layout.iter().map(row).collect()
    }

    fn binary_parts(&mut self, parts: &[binary::Part]) -> Vec<Value> {
        let row = |part: &binary::Part| {
            let (kind, choices) = match part.kind {
                Kind::Filler(_) => (None, Value::Null),
                Kind::Number | Kind::WideNumber => (Some("uint32"), Value::Null),
                Kind::Baud => (
                    Some("uint32"),
                    json!((0..).zip(binary::BAUD_RATES).collect::<Vec<(u8, u32)>>()),
                ),
                Kind::Flag => (Some("bool"), Value::Null),
                Kind::Choice(choices) => (Some("string"), json!(choices)),
                _ => (Some("string"), Value::Null),
            };
            self.0.extend(kind.map(|kind| (part.name, kind)));
            let (sizes, step) = part.sizes();
            json!({
                "name": part.name, "kind": variant(part.kind), "least": sizes.start(), "most": sizes.end(), "step": step,
                "choices": choices, "secret": part.is_secret().then_some(true), "bits": self.bits(part.details()),
            })
        };
        parts.iter().map(row).collect()
    }

    fn binary_command(&mut self, command: &binary::Command) -> Value {
        let reply = |reply: &binary::Reply| {
            let (mask, value) = match reply.when {
                When::Info { mask, value } => (Some(mask), Some(value)),
                When::Type(bits) => (Some(bits), None),
                _ => (None, None),
            };
            json!({"when": variant(reply.when), "mask": mask, "value": value, "parts": self.binary_parts(reply.parts)})
        };
        let replies: Vec<Value> = command.replies.iter().map(reply).collect();
        let family = command
            .effect
            .needs_selected()
            .or((command.effect == Effect::ReadEveryTag).then_some(Family::Hitag1));
        json!({
            "name": command.name, "opcode": command.opcode, "mode": command.mode.name(), "effect": variant(command.effect),
            "rmxx1": command.rmxx1.is_some(), "vegas": command.vegas.is_some(), "secret_pages": family.map(secret_pages),
            "request": self.binary_parts(command.request), "replies": replies,
        })
    }

    fn scotty_parts(&mut self, parts: &[scotty::Part]) -> Vec<Value> {
        let row = |part: &scotty::Part| {
            let kind = match part.kind {
                scotty::Kind::Number | scotty::Kind::HexNumber => "uint32",
                scotty::Kind::Flag | scotty::Kind::Sign => "bool",
                _ => "string",
            };
            self.0.insert(part.name, kind);
            let (least, most) = part.tokens();
            json!({
                "name": part.name, "kind": variant(part.kind), "least": least, "most": most.min(0xFF), "width": part.width(),
                "secret": part.is_secret().then_some(true), "mirrored": (part.kind == scotty::Kind::Animal(true)).then_some(true),
            })
        };
        parts.iter().map(row).collect()
    }

    fn scotty_command(&mut self, command: &scotty::Command) -> Value {
        let family = match command.effect {
            scotty::Effect::Read(family) | scotty::Effect::Write(family) => Some(family),
            scotty::Effect::ReadInverted => Some(Family::Hitag2),
            _ => None,
        };
        let can_fail = matches!(command.answer, scotty::Answer::Outcome(_));
        json!({
            "name": command.mnemonic, "answer": variant(command.answer), "secret_pages": family.map(secret_pages),
            "arguments": self.scotty_parts(command.arguments), "results": self.scotty_parts(command.answer.parts()),
            "failures": can_fail.then(|| command.group.failures()),
        })
    }
}
