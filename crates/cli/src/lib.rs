//! The command line of tagwire.

use std::process::ExitCode;

use clap::Parser;

/// Diagnoses 125/134 kHz RFID installations.
#[derive(Parser)]
#[command(name = "tagwire", version, arg_required_else_help = true)]
struct Arguments {}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    Arguments::parse();
    ExitCode::SUCCESS
}
