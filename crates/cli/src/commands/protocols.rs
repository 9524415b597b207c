//! `tagwire protocols`

use std::io::{self, Write};

use tagwire_core::Protocol;
use tagwire_export::protocols::{self, Format};
use tagwire_host::SERIAL_PROTOCOLS;

use crate::Outcome;
use crate::args::{Choice, described, one_of};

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
    #[arg(long, default_value = "text", value_parser = described(&FORMATS))]
    format: Format,
}

const FORMATS: [Choice<Format>; 3] = [
    (Format::Text, "text", "A line for each command"),
    (
        Format::Json,
        "json",
        "An object for each command, one a line",
    ),
    (Format::Markdown, "markdown", "The protocol reference"),
];

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let protocols = arguments
        .protocol
        .map_or(SERIAL_PROTOCOLS.to_vec(), |protocol| vec![protocol]);
    let mut text = String::new();
    if matches!(arguments.format, Format::Markdown) {
        text.push_str(protocols::INTRODUCTION);
    }
    for protocol in protocols {
        text += &protocols::render(protocol, arguments.command.as_deref(), arguments.format)?;
    }
    io::stdout().write_all(text.as_bytes())?;
    Ok(Outcome::Done)
}
