//! The commands of the serial protocols, listed or described.

mod reference;

use std::fmt::Write as _;

use serde_json::{Value, json};
use tagwire_core::Protocol;
use tagwire_host::{CommandInfo, FieldInfo, catalogue};
use tagwire_spec::{Description, EmitError};

pub use reference::INTRODUCTION;

/// The form of a listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A line for each command, or all that is known of a named one.
    Text,
    /// An object for each command, one a line.
    Json,
    /// A section of the protocol reference, which follows [`INTRODUCTION`].
    Markdown,
}

/// Lists the commands of `reader`, or only the one called `name`.
pub fn render(
    reader: &Description,
    name: Option<&str>,
    format: Format,
) -> Result<String, EmitError> {
    let protocol = reader.protocol;
    let mut commands = catalogue(protocol);
    if let Some(name) = name {
        let named = reader.require_command(name)?;
        commands.retain(|command| command.name == named.name);
    }
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = match (format, &commands[..]) {
        (Format::Markdown, _) => reference::write(&mut text, reader, &commands),
        (Format::Json, _) => commands
            .iter()
            .try_for_each(|command| writeln!(text, "{}", as_json(protocol, command))),
        (Format::Text, [command]) if name.is_some() => describe(&mut text, reader, command),
        (Format::Text, _) => commands
            .iter()
            .try_for_each(|command| writeln!(text, "{}", row(protocol, command))),
    };
    Ok(text)
}

fn opcode(command: &CommandInfo) -> String {
    command
        .opcode
        .map(|opcode| format!("{opcode:02X}"))
        .unwrap_or_default()
}

fn row(protocol: Protocol, command: &CommandInfo) -> String {
    format!(
        "{protocol:7} {:21} {:3} {:13} {}",
        command.name,
        opcode(command),
        command.risk,
        command.summary
    )
}

fn describe(out: &mut String, reader: &Description, command: &CommandInfo) -> std::fmt::Result {
    let protocol = reader.protocol;
    writeln!(out, "{protocol} {}: {}", command.name, command.summary)?;
    let facts = [
        ("opcode", opcode(command)),
        ("manual", command.section.to_owned()),
        ("risk", command.risk.to_string()),
    ];
    for (label, fact) in facts.iter().filter(|(_, fact)| !fact.is_empty()) {
        writeln!(out, "{label:9} {fact}")?;
    }
    let replies = command
        .replies
        .iter()
        .map(|(when, fields)| (if when.is_empty() { "reply" } else { when }, fields));
    for (label, fields) in [("request", &command.request)].into_iter().chain(replies) {
        let mut lines: Vec<String> = fields.iter().map(field_in_words).collect();
        if lines.is_empty() {
            lines.push("no fields".to_owned());
        }
        writeln!(out, "{label:9} {}", lines.join("\n          "))?;
    }
    for failure in &command.failures {
        writeln!(out, "fails     {:4} {}", failure.code, failure.meaning)?;
    }
    for misprint in reader
        .misprints
        .iter()
        .filter(|it| it.commands.contains(&command.name))
    {
        writeln!(
            out,
            "misprint  {}: {}; read as: {}",
            misprint.section, misprint.printed, misprint.reading
        )?;
    }
    Ok(())
}

fn field_in_words(field: &FieldInfo) -> String {
    let secret = if field.secret { ", secret" } else { "" };
    let details: String = field
        .details
        .iter()
        .map(|detail| format!("\n            {detail}"))
        .collect();
    format!("{}: {}{secret}{details}", field.name, field.form)
}

fn as_json(protocol: Protocol, command: &CommandInfo) -> Value {
    let fields = |fields: &[FieldInfo]| -> Value {
        let field = |field: &FieldInfo| json!({"name": field.name, "form": field.form, "secret": field.secret, "details": field.details});
        fields.iter().map(field).collect()
    };
    json!({
        "protocol": protocol.name(),
        "name": command.name,
        "opcode": command.opcode,
        "summary": command.summary,
        "section": command.section,
        "risk": command.risk.name(),
        "request": fields(&command.request),
        "replies": command.replies.iter().map(|(_, layout)| fields(layout)).collect::<Value>(),
        "failures": command.failures.iter().map(|failure| json!({"status": failure.code, "status_text": failure.meaning})).collect::<Value>(),
    })
}
