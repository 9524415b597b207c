//! `tagwire diff`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use tagwire_pipeline::capture_files;
use tagwire_replay::{compare, read_transcript};

use super::{ComparisonArgs, count, outcome, say};
use crate::args::OfflineArgs;
use crate::reading::Bar;
use crate::{Outcome, report};

/// Align two captures and show what differs, by field
#[derive(clap::Args)]
#[command(
    after_help = "Exits 1 if they differ. A change in latency is only a remark.

Examples:
  tagwire diff before.pcapng after.pcapng
  tagwire diff monday.pcapng tuesday.pcapng --match loose --ignore id"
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
    arguments.decoding.guard().files(files).check_stdout()?;

    let before = read_transcript(paths[0], options.clone(), &rules, &mut Bar::new())?;
    let after = read_transcript(paths[1], options, &rules, &mut Bar::new())?;
    let sizes = [before.frames(), after.frames()];
    for (path, _) in paths.iter().zip(sizes).filter(|(_, size)| *size == 0) {
        report::warning(format_args!("{} holds no frames", path.display()));
    }

    let comparison = compare(before, after, &rules);
    comparison.differences.iter().for_each(say);
    for remark in &comparison.remarks {
        say(format_args!("remark: {remark}"));
    }
    say(format_args!(
        "{} between {} ({}) and {} ({})",
        count(comparison.differences.len(), "difference"),
        paths[0].display(),
        count(sizes[0], "frame"),
        paths[1].display(),
        count(sizes[1], "frame"),
    ));
    Ok(outcome(comparison.differences.is_empty()))
}
