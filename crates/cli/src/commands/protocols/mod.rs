//! `tagwire protocols`

mod reference;

use std::fmt::Write as _;
use std::io::{self, Write};

use serde_json::{Value, json};
use tagwire_core::Protocol;
use tagwire_host::{CommandInfo, EmitError, FieldInfo, MISPRINTS, SERIAL_PROTOCOLS, catalogue};

use crate::Outcome;
use crate::args::one_of;

/// List the commands of the readers' protocols, or describe one
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tagwire protocols vegas
  tagwire protocols rmxx1 ht2_write_page")]
pub(crate) struct Arguments {
    /// Only this protocol
    #[arg(value_parser = one_of(&SERIAL_PROTOCOLS, Protocol::name))]
    protocol: Option<Protocol>,

    /// Describe this command: its fields, its failures and the manual's misprints
    command: Option<String>,

    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    /// A line for each command
    #[default]
    Text,
    /// An object for each command, one a line
    Json,
    /// The protocol reference
    Markdown,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let protocols = arguments
        .protocol
        .map_or(SERIAL_PROTOCOLS.to_vec(), |protocol| vec![protocol]);
    let mut text = String::new();
    if matches!(arguments.format, Format::Markdown) {
        text.push_str(reference::INTRODUCTION);
    }
    for protocol in protocols {
        let mut commands = catalogue(protocol);
        if let Some(name) = &arguments.command {
            commands.retain(|command| command.name == name);
            if commands.is_empty() {
                return Err(EmitError::unknown_command(protocol, name).into());
            }
        }
        match (arguments.format, &commands[..]) {
            (Format::Markdown, _) => reference::write(&mut text, protocol, &commands)?,
            (Format::Json, _) => commands
                .iter()
                .try_for_each(|command| writeln!(text, "{}", as_json(protocol, command)))?,
            (Format::Text, [command]) if arguments.command.is_some() => {
                describe(&mut text, protocol, command)?
            }
            (Format::Text, _) => commands
                .iter()
                .try_for_each(|command| writeln!(text, "{}", row(protocol, command)))?,
        }
    }
    io::stdout().write_all(text.as_bytes())?;
    Ok(Outcome::Done)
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

fn describe(out: &mut String, protocol: Protocol, command: &CommandInfo) -> std::fmt::Result {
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
    for misprint in MISPRINTS
        .iter()
        .filter(|it| it.protocol == protocol && it.commands.contains(&command.name))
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
