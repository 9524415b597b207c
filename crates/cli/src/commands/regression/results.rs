//! The result of a check, for programs: JSON and JUnit.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_json::{Value, json};
use tagwire_export::junit::{self, TestCase};
use tagwire_replay::Difference;

use crate::guard::Guard;

#[derive(clap::Args)]
#[command(next_help_heading = "Result")]
pub(super) struct ResultArgs {
    /// How to print the result
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub(super) format: Format,

    #[command(flatten)]
    pub(super) junit: JunitArgs,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// For people
    #[default]
    Text,
    /// One object
    Json,
}

#[derive(clap::Args)]
pub(super) struct JunitArgs {
    /// Report to a CI server, in JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

impl JunitArgs {
    pub(super) fn check(&self, guard: &Guard, force: bool) -> anyhow::Result<()> {
        let check = |path| guard.check_renewable(path, force, "a JUnit report", junit::is_report);
        self.junit.as_deref().map_or(Ok(()), check)
    }

    /// Writes the report of the subcommand `name`, if one was asked for.
    pub(super) fn write(&self, name: &str, results: &[TestCase]) -> anyhow::Result<()> {
        let write = |path: &Path| {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::write(path, junit::render(&format!("tagwire.{name}"), results)?)
        };
        let Some(path) = &self.junit else {
            return Ok(());
        };
        write(path).with_context(|| format!("cannot write {}", path.display()))
    }
}

pub(super) fn json_of(differences: &[Difference]) -> Value {
    let object = |it: &Difference| json!({"kind": it.kind.name(), "message": it.to_string(), "was": it.was, "now": it.now});
    differences.iter().map(object).collect()
}

/// The verdict is the exit code, which a closed pipe must not change.
pub(super) fn print_json(object: &Value) {
    let _ = writeln!(io::stdout(), "{object}");
}
