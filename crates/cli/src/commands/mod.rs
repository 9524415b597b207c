//! The subcommands, a module each.

mod completions;

use crate::Outcome;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Completions(completions::Arguments),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<Outcome> {
        match self {
            Command::Completions(arguments) => completions::run(arguments),
        }
    }
}
