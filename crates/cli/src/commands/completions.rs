//! `tagwire completions`

use std::io::{self, Write};

use clap_complete::Shell;

use crate::Outcome;

/// Print a script that completes tagwire's commands and flags in a shell
#[derive(clap::Args)]
#[command(after_help = "Example:
  tagwire completions bash > ~/.local/share/bash-completion/completions/tagwire")]
pub(crate) struct Arguments {
    /// The shell that will load the script
    shell: Shell,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    // The generator panics when a write fails, so it gets a buffer.
    let mut script = Vec::new();
    let mut definition = crate::definition();
    clap_complete::generate(arguments.shell, &mut definition, "tagwire", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Outcome::Done)
}
