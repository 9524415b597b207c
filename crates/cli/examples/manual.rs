//! Writes a manual page for each command into a folder, for packages.

use anyhow::Context;

fn main() -> anyhow::Result<()> {
    let folder = std::env::args_os().nth(1).context("usage: manual FOLDER")?;
    Ok(clap_mangen::generate_to(tagwire_cli::definition(), folder)?)
}
