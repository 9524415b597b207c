//! `tagwire replay`, `snapshot` and `diff`, and what they share.

pub(super) mod diff;
pub(super) mod replay;
pub(super) mod snapshot;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use tagwire_core::text::escape;
use tagwire_pipeline::{Frames, Notice};
use tagwire_replay::play::{self, Role, Speed};
use tagwire_replay::{Matching, Rules, Script, ScriptError, Transcript, parse_ignored};

use crate::args::{ConsentArgs, one_of, parse_duration};
use crate::reading::Bar;
use crate::{Outcome, report};

#[derive(clap::Args)]
#[command(next_help_heading = "Comparison")]
struct ComparisonArgs {
    /// With loose, a run of equal exchanges counts as one [default: strict]
    #[arg(long = "match", value_name = "HOW", value_parser = one_of(Matching::ALL, Matching::name))]
    matching: Option<Matching>,

    /// Leave out a field that may vary, as FIELD or COMMAND.FIELD; may be repeated
    #[arg(long = "ignore", value_name = "FIELD", value_delimiter = ',', value_parser = parse_ignored)]
    ignored: Vec<String>,
}

impl ComparisonArgs {
    fn rules(&self) -> Rules {
        Rules {
            matching: self.matching.unwrap_or(Matching::Strict),
            ignored: self.ignored.clone(),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Timing")]
struct PlayArgs {
    /// Play X times as fast; max keeps only the waits that the spec demands
    #[arg(long, value_name = "X|max", default_value = "1")]
    speed: Speed,

    /// How much later than recorded the other side may speak [default: 2s for a reader, 10s for a
    /// host, 30s to open the port]
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    timeout: Option<Duration>,

    #[command(flatten)]
    consent: ConsentArgs,
}

impl PlayArgs {
    fn options(&self, role: Role, rules: Rules) -> play::Options {
        play::Options {
            speed: self.speed,
            timeout: self.timeout,
            allowed: self.consent.allowed(),
            rules,
            ..play::Options::new(role)
        }
    }
}

/// Reads a capture to its end. Of its notices only the warnings are told, with its name.
fn read_transcript(
    path: &Path,
    options: tagwire_pipeline::Options,
    rules: &Rules,
) -> anyhow::Result<Transcript> {
    let mut frames = Frames::open(&[path.to_owned()], options)?;
    let (mut transcript, mut batch, mut bar) = (Transcript::default(), Vec::new(), Bar::new());
    let ended = loop {
        let has_more = frames.read(&mut batch);
        batch
            .drain(..)
            .for_each(|frame| transcript.push(&frame, rules));
        let (done, total) = frames.progress();
        match has_more {
            Ok(true) => bar.show(done, total),
            _ => break has_more,
        }
    };
    bar.hide();
    warn_of(path, frames.take_notices());
    ended?;
    Ok(transcript)
}

fn warn_of(path: &Path, notices: Vec<Notice>) {
    let name = path.display().to_string();
    for notice in notices {
        match notice {
            Notice::Warning(text) if text.starts_with(&name) => report::warning(text),
            Notice::Warning(text) => report::warning(format_args!("{name}: {text}")),
            Notice::Note(_) => {}
        }
    }
}

fn read_script(path: &Path, options: tagwire_pipeline::Options) -> anyhow::Result<Script> {
    let dissector = options.host;
    match Script::read(Frames::open(&[path.to_owned()], options)?, dissector) {
        Err(ScriptError::Unreadable(error)) => Err(error.into()),
        script => script.with_context(|| format!("cannot replay {}", path.display())),
    }
}

/// Prints a line of the result. The verdict is the exit code, which a closed pipe must not change.
fn say(line: impl Display) {
    let _ = writeln!(io::stdout(), "{}", escape(&line.to_string()));
}

/// "no differences", "1 difference" or "2 differences".
fn count(number: usize, noun: &str) -> String {
    match number {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{number} {noun}s"),
    }
}

fn outcome(has_passed: bool) -> Outcome {
    match has_passed {
        true => Outcome::Done,
        false => Outcome::CheckFailed,
    }
}
