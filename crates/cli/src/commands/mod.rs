//! The subcommands, a module each.

mod completions;
mod convert;
mod decode;

use crate::Outcome;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Decode(decode::Arguments),
    Convert(convert::Arguments),
    Completions(completions::Arguments),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<Outcome> {
        match self {
            Command::Decode(arguments) => decode::run(arguments),
            Command::Convert(arguments) => convert::run(arguments),
            Command::Completions(arguments) => completions::run(arguments),
        }
    }
}
