//! `tagwire diff`

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::ensure;
use serde_json::json;
use tagwire_export::junit::{Problem, TestCase};
use tagwire_pipeline::capture_files;
use tagwire_replay::{compare, read_transcript};

use super::results::{Format, ResultArgs, json_of, print_json};
use super::{ComparisonArgs, count, outcome, say};
use crate::args::OfflineArgs;
use crate::reading::Bar;
use crate::{Outcome, report};

/// Align two captures and show what differs, by field
#[derive(clap::Args)]
#[command(
    after_help = "Exits 1 if they differ. Without a time limit, a change in latency is only a remark.

Examples:
  tagwire diff before.pcapng after.pcapng
  tagwire diff monday.pcapng tuesday.pcapng --match loose --ignore id
  tagwire diff before.pcapng after.pcapng --tolerance 50ms --format json"
)]
pub(crate) struct Arguments {
    /// The capture that says what was; - is standard input
    #[arg(value_name = "A")]
    before: PathBuf,

    /// The capture that says what is now
    #[arg(value_name = "B")]
    after: PathBuf,

    #[command(flatten)]
    comparison: ComparisonArgs,

    #[command(flatten)]
    results: ResultArgs,

    /// Overwrite FILE even if it is no JUnit report
    #[arg(long, requires = "junit", help_heading = "Result")]
    force: bool,

    #[command(flatten)]
    decoding: OfflineArgs,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let paths = [&arguments.before, &arguments.after];
    ensure!(
        paths.iter().any(|path| *path != Path::new("-")),
        "only one of the two can be standard input"
    );
    let (rules, options) = (arguments.comparison.rules(), arguments.decoding.options()?);
    let files = [capture_files(paths[0])?, capture_files(paths[1])?].concat();
    let guard = arguments.decoding.guard().files(files);
    guard.check_stdout()?;
    arguments.results.junit.check(&guard, arguments.force)?;
    let started = Instant::now();

    let before = read_transcript(paths[0], options.clone(), &rules, &mut Bar::new())?;
    let after = read_transcript(paths[1], options, &rules, &mut Bar::new())?;
    let sizes = [before.frames(), after.frames()];
    for (path, _) in paths.iter().zip(sizes).filter(|(_, size)| *size == 0) {
        report::warning(format_args!("{} holds no frames", path.display()));
    }

    let [old_name, new_name] = paths.map(|path| path.display());
    let limits = &rules.limits;
    for (name, transcript, is_needed) in [
        (&old_name, &before, !limits.tolerance.is_empty()),
        (&new_name, &after, !limits.is_empty()),
    ] {
        ensure!(
            !is_needed || !transcript.lacks_times(),
            "{name} has no times that a limit could be checked on"
        );
    }

    let warnings = Vec::from_iter(before.doubtful_repeats(&after, &rules));
    warnings.iter().for_each(report::warning);
    let comparison = compare(before, after, &rules);
    let (differences, has_passed) = (&comparison.differences, comparison.differences.is_empty());
    match arguments.results.format {
        Format::Json => print_json(&json!({
            "passed": has_passed,
            "differences": json_of(differences),
            "remarks": comparison.remarks,
            "warnings": warnings,
        })),
        Format::Text => {
            differences.iter().for_each(say);
            // Where the times are checked, a remark would only say the same again.
            for remark in comparison
                .remarks
                .iter()
                .filter(|_| limits.tolerance.is_empty())
            {
                say(format_args!("remark: {remark}"));
            }
            let doubt = match warnings.len() {
                0 => String::new(),
                number => format!(", {}", count(number, "warning")),
            };
            say(format_args!(
                "{} between {old_name} ({}) and {new_name} ({}){doubt}",
                count(differences.len(), "difference"),
                count(sizes[0], "frame"),
                count(sizes[1], "frame"),
            ));
        }
    }
    let result = TestCase {
        name: format!("{old_name} and {new_name}"),
        seconds: started.elapsed().as_secs_f64(),
        problem: (!has_passed).then(|| Problem {
            is_error: false,
            kind: "failed",
            details: differences.iter().map(ToString::to_string).collect(),
        }),
        warnings,
    };
    arguments.results.junit.write("diff", &[result])?;
    Ok(outcome(has_passed))
}
