//! The `tagwire` program.

use std::process::ExitCode;

fn main() -> ExitCode {
    tagwire_cli::run()
}
