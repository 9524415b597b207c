//! `tagwire protocols`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::builder::PossibleValuesParser;
use tagwire_core::Protocol;
use tagwire_core::text::escape;
use tagwire_export::protocols::{self, Format};

use crate::args::{Choice, described, protocol_parser};
use crate::descriptions::Named;
use crate::guard::Guard;
use crate::{Outcome, report};

/// List the commands of the readers' protocols, or export or check a description
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("action").conflicts_with_all(["protocol", "format"]))]
#[command(after_help = "Examples:
  tagwire protocols vegas
  tagwire protocols rmxx1 ht2_write_page
  tagwire protocols --export rdm630 > acme.toml
  tagwire protocols --check acme.toml")]
pub(crate) struct Arguments {
    /// Only this protocol
    #[arg(value_parser = protocol_parser(), ignore_case = true)]
    protocol: Option<Protocol>,

    /// Describe this command: its fields, its failures and the manual's misprints
    command: Option<String>,

    /// How to print them
    #[arg(long, default_value = "text", value_parser = described(&FORMATS))]
    format: Format,

    /// Print the built-in description of a reader or a tag, to start your own from
    #[arg(long, value_name = "NAME", group = "action", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(tagwire_spec::builtin_files().map(|it| it.0)))]
    export: Option<String>,

    /// Validate a description, and run its examples
    #[arg(long, value_name = "FILE", group = "action")]
    check: Option<PathBuf>,

    /// Print the JSON Schema of descriptions, for an editor
    #[arg(long, group = "action")]
    schema: bool,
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

pub(crate) fn run(arguments: Arguments, loaded: &Named) -> anyhow::Result<Outcome> {
    Guard::default().check_stdout()?;
    let text = if let Some(path) = &arguments.check {
        return check(path, loaded);
    } else if let Some(name) = &arguments.export {
        let mut files = tagwire_spec::builtin_files();
        let file = files.find(|file| file.0.eq_ignore_ascii_case(name));
        file.context("no such description is built in")?.1.into()
    } else if arguments.schema {
        tagwire_spec::json_schema()
    } else {
        list(&arguments)?
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(Outcome::Done)
}

fn list(arguments: &Arguments) -> anyhow::Result<String> {
    let readers: Vec<_> = match arguments.protocol {
        Some(protocol) => tagwire_spec::reader(protocol).into_iter().collect(),
        None => tagwire_spec::readers().collect(),
    };
    let mut text = String::new();
    if matches!(arguments.format, Format::Markdown) {
        text.push_str(protocols::INTRODUCTION);
    }
    for reader in readers {
        text += &protocols::render(reader, arguments.command.as_deref(), arguments.format)?;
    }
    Ok(text)
}

/// Says what a file describes, and runs its examples. It was loaded at start-up, so it is valid.
fn check(path: &Path, loaded: &Named) -> anyhow::Result<Outcome> {
    let file = loaded.iter().find(|file| file.0 == path);
    let (_, described) = file.with_context(|| format!("{} was not loaded", path.display()))?;
    let (mut found, mut failures) = (Vec::new(), Vec::new());
    if let Some(reader) = described.reader {
        let (name, reports) = (reader.protocol, reader.reports().len());
        let commands = reader.commands.len() - reports;
        let examples: usize = reader.commands.iter().map(|it| it.examples.len()).sum();
        found.push(format!(
            "reader {name}; commands: {commands}, reports: {reports}, examples: {examples}"
        ));
        failures.extend(tagwire_host::check_examples(reader));
    }
    for tag in described.tags {
        found.push(format!(
            "tag {}; examples: {}",
            tag.protocol,
            tag.example_count()
        ));
        failures.extend(tag.check_examples());
    }
    let formats = described.wiegand.iter();
    found.extend(formats.map(|format| format!("Wiegand format {}", format.name)));
    for what in found {
        let line = format!("{}: {what}", path.display());
        report::unless_closed(writeln!(io::stdout(), "{}", escape(&line)))?;
    }
    for (line, message) in &failures {
        report::error(format_args!("{}, line {line}: {message}", path.display()));
    }
    Ok(match failures.is_empty() {
        true => Outcome::Done,
        false => Outcome::CheckFailed,
    })
}
