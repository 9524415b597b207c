//! `tagwire snapshot`

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, ensure};
use tagwire_export::junit::{self, Problem, TestCase};
use tagwire_link::{Connection, Port, Settings};
use tagwire_replay::play::{Role, Supervisor};
use tagwire_replay::snapshot::{Case, LiveTarget, Verdict, find_captures, snapshot_of};

use super::{ComparisonArgs, PlayArgs, count, outcome, say};
use crate::args::{DecodingArgs, parse_baud};
use crate::guard::Guard;
use crate::interrupt::Interrupt;
use crate::reading::Bar;
use crate::{Outcome, report};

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

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let mut given = arguments.decoding.options()?;
    given.waveform.baud = arguments.baud.filter(|_| arguments.port.is_none());
    let captures = find_captures(&arguments.paths, &mut Bar::new())?;
    let guard = arguments.decoding.guard().files(&captures);
    let guard = (captures.iter().map(|it| snapshot_of(it))).fold(guard, Guard::reserve);
    let guard = arguments.port.iter().fold(guard, Guard::port);
    guard.check_stdout()?;
    if let Some(path) = &arguments.junit {
        guard.check_renewable(path, arguments.force, "a JUnit report", junit::is_report)?;
    }
    let ComparisonArgs {
        matching, ignored, ..
    } = &arguments.comparison;
    let open = |path| Case::open(path, &given, *matching, ignored, arguments.update);
    let mut cases: Vec<Case> = captures.into_iter().map(open).collect();
    let connect = |port| connect(port, &mut cases, &arguments);
    let mut target = arguments.port.as_ref().map(connect).transpose()?;

    let (mut results, mut labels) = (Vec::new(), Vec::new());
    for case in cases {
        let (name, started) = (case.name(), Instant::now());
        let verdict = case.check(target.as_mut(), &mut Bar::new());
        let (kind, details) = (verdict.label(), verdict.details());
        say(format_args!("{kind:8}{name}"));
        details
            .iter()
            .for_each(|line| say(format_args!("  {line}")));
        labels.push(kind);
        results.push(TestCase {
            name,
            seconds: started.elapsed().as_secs_f64(),
            warnings: Vec::new(),
            problem: (!verdict.has_passed()).then(|| Problem {
                is_error: matches!(verdict, Verdict::Error(_)),
                kind,
                details: details.into_iter().map(str::to_owned).collect(),
            }),
        });
    }
    summarise(&labels);
    if let Some(path) = &arguments.junit {
        write_junit(path, &results).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let problems = || results.iter().filter_map(|result| result.problem.as_ref());
    let errors = problems().filter(|problem| problem.is_error).count();
    ensure!(
        errors == 0,
        "{} could not be checked",
        count(errors, "capture")
    );
    Ok(outcome(problems().next().is_none()))
}

/// Reviews every capture, and opens `port` only if all of them may be sent.
fn connect(port: &Port, cases: &mut [Case], arguments: &Arguments) -> anyhow::Result<LiveTarget> {
    let (mut refusals, mut baud, mut playable) = (Vec::new(), arguments.baud, cases.len());
    for case in cases {
        let name = case.name();
        match case.load_script(&mut Bar::new()) {
            Ok(Some(playback)) => {
                baud = baud.or(playback.baud());
                let refusal = arguments.playing.consent.check(playback.hazards()).err();
                refusals.extend(refusal.map(|why| format!("{name}: {why}")));
            }
            Ok(None) => playable -= 1,
            Err(_) => {}
        }
    }
    ensure!(refusals.is_empty(), "{}", refusals.join("\n"));
    ensure!(
        playable > 0,
        "found no capture with requests to replay on {port}"
    );

    let interrupt = Interrupt::catch()?;
    let settings = baud.map_or(Settings::default(), Settings::at);
    let line = Connection::to_port(port, settings)?;
    let (captures, baud) = (count(playable, "capture"), settings.baud);
    report::ready(format_args!("replaying {captures} on {port}, {baud} baud"));
    Ok(LiveTarget {
        line,
        options: arguments.playing.options(Role::Host, Default::default()),
        supervisor: Box::new(interrupt),
    })
}

impl Supervisor for Interrupt {
    fn is_interrupted(&mut self) -> bool {
        self.is_set()
    }
}

fn summarise(labels: &[&str]) {
    let counts = Verdict::LABELS.into_iter().filter_map(|label| {
        let number = labels.iter().filter(|it| **it == label).count();
        (number > 0).then(|| format!("{number} {label}"))
    });
    let counts = counts.collect::<Vec<_>>().join(", ");
    say(format_args!("{}: {counts}", count(labels.len(), "capture")));
}

fn write_junit(path: &Path, results: &[TestCase]) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, junit::render("tagwire.snapshot", results)?)
}
