//! `tagwire snapshot`

mod bench;
mod case;
mod find;
mod junit;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, ensure};
use tagwire_link::Port;

use self::bench::Bench;
use self::case::{Case, Verdict};
use super::{ComparisonArgs, PlayArgs, count, outcome, say};
use crate::Outcome;
use crate::args::{DecodingArgs, parse_baud};
use crate::guard::Guard;

/// Check captures against the .snap files beside them
#[derive(clap::Args)]
#[command(
    after_help = "Exits 1 on a change or a missing snapshot. A snapshot keeps the options \
that it was made with.

Examples:
  tagwire snapshot tests/captures --update --ignore id
  tagwire snapshot tests/captures --junit report.xml
  tagwire snapshot tests/captures --port /dev/ttyUSB0 --speed max"
)]
pub(crate) struct Arguments {
    /// Captures of either link, and folders to search for them
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    /// Write the snapshots that are missing or out of date
    #[arg(long)]
    update: bool,

    /// Report to a CI server, in JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Overwrite FILE even if it is no JUnit report
    #[arg(long, requires = "junit")]
    force: bool,

    /// Replay each capture against the reader at PORT, and check the live conversation
    #[arg(long, help_heading = "Line")]
    port: Option<Port>,

    /// The rate of PORT at the start; without --port, that of a waveform's serial channels
    #[arg(long, value_name = "N", value_parser = parse_baud, help_heading = "Line")]
    baud: Option<u32>,

    #[command(flatten)]
    comparison: ComparisonArgs,

    #[command(flatten)]
    playing: PlayArgs,

    #[command(flatten)]
    decoding: DecodingArgs,
}

/// What became of one capture.
struct Checked {
    name: String,
    verdict: Verdict,
    seconds: f64,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let mut given = arguments.decoding.options()?;
    given.waveform.baud = arguments.baud.filter(|_| arguments.port.is_none());
    let captures = find::captures(&arguments.paths)?;
    let guard = arguments.decoding.guard().files(&captures);
    let guard = (captures.iter().map(|it| find::snapshot_of(it))).fold(guard, Guard::reserve);
    let guard = arguments.port.iter().fold(guard, Guard::port);
    guard.check_stdout()?;
    if let Some(path) = &arguments.junit {
        guard.check_renewable(path, arguments.force, "a JUnit report", junit::is_report)?;
    }
    let open = |path: PathBuf| Case::open(path, &given, &arguments);
    let cases: Vec<Case> = captures.into_iter().map(open).collect();
    let bench = arguments.port.as_ref();
    let mut bench = bench
        .map(|port| Bench::open(port, &cases, &arguments))
        .transpose()?;

    let mut results = Vec::new();
    for case in cases {
        let (name, started) = (case.name(), Instant::now());
        let verdict = case.check(bench.as_mut(), arguments.update);
        verdict.print(&name);
        results.push(Checked {
            name,
            verdict,
            seconds: started.elapsed().as_secs_f64(),
        });
    }
    let errors = summarise(&results);
    if let Some(path) = &arguments.junit {
        junit::write(path, &results).with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(
        errors == 0,
        "{} could not be checked",
        count(errors, "capture")
    );
    Ok(outcome(results.iter().all(|it| it.verdict.has_passed())))
}

/// Prints the counts, and gives that of the captures that could not be checked.
fn summarise(results: &[Checked]) -> usize {
    let with = |label| {
        results
            .iter()
            .filter(|it| it.verdict.label() == label)
            .count()
    };
    let counts = Verdict::LABELS
        .into_iter()
        .map(|label| (with(label), label));
    let counts = counts.filter(|(number, _)| *number > 0);
    let counts: Vec<String> = counts
        .map(|(number, label)| format!("{number} {label}"))
        .collect();
    say(format_args!(
        "{}: {}",
        count(results.len(), "capture"),
        counts.join(", ")
    ));
    let is_error = |result: &&Checked| matches!(result.verdict, Verdict::Error(_));
    results.iter().filter(is_error).count()
}
