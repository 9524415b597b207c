//! One capture and its snapshot.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tagwire_replay::{Difference, Settings, Snapshot, SnapshotError};

use super::Arguments;
use super::bench::Bench;
use super::find::snapshot_of;
use crate::commands::regression::{count, read_transcript, say};
use crate::report;

/// This many differences of one capture are shown.
const MOST_SHOWN: usize = 40;

pub(super) enum Verdict {
    Passed,
    Written,
    /// The lines that say how.
    Failed(Vec<String>),
    Missing,
    Error(String),
}

impl Verdict {
    pub(super) const LABELS: [&str; 5] = ["ok", "written", "failed", "missing", "error"];

    pub(super) fn label(&self) -> &'static str {
        Verdict::LABELS[match self {
            Verdict::Passed => 0,
            Verdict::Written => 1,
            Verdict::Failed(_) => 2,
            Verdict::Missing => 3,
            Verdict::Error(_) => 4,
        }]
    }

    pub(super) fn has_passed(&self) -> bool {
        matches!(self, Verdict::Passed | Verdict::Written)
    }

    /// Why it has not passed, the gist first.
    pub(super) fn details(&self) -> Vec<&str> {
        match self {
            Verdict::Passed | Verdict::Written => Vec::new(),
            Verdict::Failed(lines) => lines.iter().map(String::as_str).collect(),
            Verdict::Missing => vec!["it has no snapshot; write one with --update, and review it"],
            Verdict::Error(why) => why.lines().collect(),
        }
    }

    pub(super) fn print(&self, name: &str) {
        say(format_args!("{:8}{name}", self.label()));
        for line in self.details() {
            say(format_args!("  {line}"));
        }
    }

    fn of(differences: &[Difference], failure: Option<&str>) -> Verdict {
        let mut lines = Vec::new();
        for difference in differences.iter().take(MOST_SHOWN) {
            lines.push(difference.to_string());
            let signed = |sign, side: &[String]| -> Vec<String> {
                side.iter().map(|line| format!("  {sign} {line}")).collect()
            };
            if !difference.is_secret {
                lines.extend([signed('-', &difference.was), signed('+', &difference.now)].concat());
            }
        }
        if let Some(more @ 1..) = differences.len().checked_sub(MOST_SHOWN) {
            lines.push(format!("and {}", count(more, "further difference")));
        }
        lines.extend(failure.map(str::to_owned));
        match lines.is_empty() {
            true => Verdict::Passed,
            false => Verdict::Failed(lines),
        }
    }
}

pub(super) struct Case {
    pub(super) capture: PathBuf,
    /// The stored options under those that were given, and the snapshot's text if there is one.
    pub(super) stored: anyhow::Result<(Settings, Option<String>)>,
}

impl Case {
    pub(super) fn open(
        capture: PathBuf,
        given: &tagwire_pipeline::Options,
        arguments: &Arguments,
    ) -> Case {
        let path = snapshot_of(&capture);
        let stored = read_stored(&path, arguments.update).and_then(|(mut settings, text)| {
            let comparison = &arguments.comparison;
            settings.overrule(given, comparison.matching, &comparison.ignored);
            let lacks_key = settings.needs_key && given.waveform.air.key.is_none();
            ensure!(
                !lacks_key,
                "it was made with a key; give --key or --key-file"
            );
            Ok((settings, text))
        });
        let stored = stored.with_context(|| path.display().to_string());
        Case { capture, stored }
    }

    pub(super) fn name(&self) -> String {
        self.capture.display().to_string()
    }

    pub(super) fn check(self, bench: Option<&mut Bench>, update: bool) -> Verdict {
        let verdict = self.try_check(bench, update);
        verdict.unwrap_or_else(|error| Verdict::Error(format!("{error:#}")))
    }

    fn try_check(self, bench: Option<&mut Bench>, update: bool) -> anyhow::Result<Verdict> {
        let (capture, (settings, text)) = (&self.capture, self.stored?);
        if text.is_none() && !update {
            tagwire_pipeline::open_capture(capture)?;
            return Ok(Verdict::Missing);
        }
        let live = bench
            .map(|bench| bench.play(capture, &settings))
            .transpose()?;
        let live = live.flatten();
        let is_live = live.is_some();
        let (transcript, against_capture) = match live {
            // What was never said is not shown as missing, and is not stored.
            Some(report) if report.ending.failure().is_some() => {
                return Ok(Verdict::of(&report.differences, report.ending.failure()));
            }
            Some(report) => (report.transcript, report.differences),
            None => {
                let read = read_transcript(capture, settings.decoding.clone(), &settings.rules);
                (read?, Vec::new())
            }
        };
        if let Some(text) = text.as_ref().filter(|_| !update) {
            let mut snapshot = Snapshot::parse(text)?;
            if is_live {
                snapshot.drop_air();
            }
            let mut differences = snapshot.check(transcript, &settings.rules);
            // A snapshot has no secrets, but the capture does, and nothing else sets them apart.
            if against_capture
                .iter()
                .all(|difference| difference.is_secret)
            {
                differences.extend(against_capture);
            }
            return Ok(Verdict::of(&differences, None));
        }
        if transcript.frames() == 0 {
            let name = capture.display();
            report::warning(format_args!(
                "{name} holds no frames, so its snapshot is empty"
            ));
        }
        let new = Snapshot::new(transcript, settings).to_string();
        if text.is_some_and(|old| Snapshot::lines(&old).eq(new.lines())) {
            return Ok(Verdict::Passed);
        }
        let path = snapshot_of(capture);
        replace(&path, &new).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Verdict::Written)
    }
}

fn read_stored(path: &Path, update: bool) -> anyhow::Result<(Settings, Option<String>)> {
    let text = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok((Settings::default(), None));
        }
        bytes => String::from_utf8_lossy(&bytes?).into_owned(),
    };
    let settings = match Snapshot::parse(&text) {
        // As after a merge conflict, which an update is the cure for.
        Err(SnapshotError::Line(..)) if update => Snapshot::settings_of(&text)?,
        snapshot => snapshot?.settings,
    };
    Ok((settings, Some(text)))
}

/// Leaves the old text or the new, whatever happens.
fn replace(path: &Path, text: &str) -> anyhow::Result<()> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
    let mut builder = tempfile::Builder::new();
    // A snapshot holds no secret, and is for everybody who has the repository.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder
        .prefix(".snap")
        .tempfile_in(folder.unwrap_or(Path::new(".")))?;
    file.write_all(text.as_bytes())?;
    file.persist(path)?;
    Ok(())
}
