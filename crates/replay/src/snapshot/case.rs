//! One capture and its snapshot.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use tagwire_link::Connection;
use tagwire_pipeline::{Notice, Options};

use super::{RunError, Settings, Snapshot, SnapshotError, Verdict, snapshot_of};
use crate::play::{self, Ending, Report, Supervisor};
use crate::read::forward_warnings;
use crate::{Matching, Observer, Script, ScriptError, read_script, read_transcript};

/// The reader that captures are replayed against.
pub struct LiveTarget {
    /// Its open port.
    pub line: Connection,
    /// How to play. Each snapshot brings its own rules.
    pub options: play::Options,
    /// Asked whether to stop.
    pub supervisor: Box<dyn Supervisor>,
}

impl LiveTarget {
    fn play(&mut self, script: &Script, settings: &Settings) -> Result<Report, RunError> {
        self.options.rules = settings.rules.clone();
        let report = play::play(script, &self.line, &self.options, &mut *self.supervisor);
        self.options.is_tag_uncertain = report.is_tag_uncertain;
        match &report.ending {
            Ending::Interrupted => Err(RunError::new("interrupted")),
            Ending::Broken(why) => Err(RunError::new(why)),
            _ => Ok(report),
        }
    }
}

/// One capture and its snapshot.
pub struct Case {
    capture: PathBuf,
    update: bool,
    /// The stored options under those that were given, and the snapshot's text if there is one.
    stored: Result<(Settings, Option<String>), RunError>,
    /// Kept from [`Case::load_script`], so that what was reviewed is what is sent.
    script: Result<Option<Script>, RunError>,
}

impl Case {
    /// Reads the snapshot of `capture`. The other options overrule those that it stores. With
    /// `update`, the check writes a snapshot that is missing or out of date.
    pub fn open(
        capture: PathBuf,
        given: &Options,
        matching: Option<Matching>,
        ignored: &[String],
        update: bool,
    ) -> Case {
        let path = snapshot_of(&capture);
        let stored = read_stored(&path, update).and_then(|(mut settings, text)| {
            settings.overrule(given, matching, ignored);
            let has_key = given.waveform.air.key.is_some() || given.host.key.is_some();
            match settings.needs_key && !has_key {
                true => Err(RunError::new(
                    "it was made with a key; give --key or --key-file",
                )),
                false => Ok((settings, text)),
            }
        });
        Case {
            capture,
            update,
            stored: stored.map_err(|cause| RunError(format!("{}: {cause}", path.display()))),
            script: Ok(None),
        }
    }

    /// The capture's path, for messages.
    pub fn name(&self) -> String {
        self.capture.display().to_string()
    }

    /// Reads the capture for a [`LiveTarget`], and returns what will be sent. `None` is a capture
    /// with nothing to replay. An error comes again as the verdict.
    pub fn load_script(
        &mut self,
        observer: &mut dyn Observer,
    ) -> Result<Option<&Script>, &RunError> {
        let (settings, _) = self.stored.as_ref()?;
        self.script = match read_script(&self.capture, settings.decoding.clone()) {
            Err(ScriptError::Unreadable(error)) => Err(RunError::new(error)),
            Ok(mut script) if script.requests() + script.reports() > 0 => {
                forward_warnings(&self.capture, script.take_notices(), observer);
                Ok(Some(script))
            }
            _ => Ok(None),
        };
        self.script.as_ref().map(Option::as_ref)
    }

    /// Compares the snapshot with the capture, or with a replay of its loaded script on `target`.
    pub fn check(self, target: Option<&mut LiveTarget>, observer: &mut dyn Observer) -> Verdict {
        let verdict = self.try_check(target, observer);
        verdict.unwrap_or_else(|error| Verdict::Error(error.0))
    }

    fn try_check(
        self,
        target: Option<&mut LiveTarget>,
        observer: &mut dyn Observer,
    ) -> Result<Verdict, RunError> {
        let (capture, update, (settings, text)) = (&self.capture, self.update, self.stored?);
        let name = capture.display();
        if text.is_none() && !update {
            tagwire_pipeline::open_capture(capture).map_err(RunError::new)?;
            return Ok(Verdict::Missing);
        }
        let live = match (target, self.script?) {
            (Some(target), Some(script)) => Some(target.play(&script, &settings)?),
            (Some(_), None) => {
                let note = format!("{name} has no requests, so only the file is checked");
                observer.notice(Notice::Note(note));
                None
            }
            (None, _) => None,
        };
        let is_live = live.is_some();
        let (transcript, against_capture) = match live {
            // What was never said is not shown as missing, and is not stored.
            Some(report) if report.ending.failure().is_some() => {
                return Ok(Verdict::of(&report.differences, report.ending.failure()));
            }
            Some(report) => (report.transcript, report.differences),
            None => {
                let decoding = settings.decoding.clone();
                let read = read_transcript(capture, decoding, &settings.rules, observer);
                (read.map_err(RunError::new)?, Vec::new())
            }
        };
        if let Some(text) = text.as_ref().filter(|_| !update) {
            let mut snapshot = Snapshot::parse(text).map_err(RunError::new)?;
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
            let warning = format!("{name} holds no frames, so its snapshot is empty");
            observer.notice(Notice::Warning(warning));
        }
        let new = Snapshot::new(transcript, settings).to_string();
        if text.is_some_and(|old| Snapshot::lines(&old).eq(new.lines())) {
            return Ok(Verdict::Passed);
        }
        let path = snapshot_of(capture);
        replace(&path, &new)
            .map_err(|cause| RunError(format!("cannot write {}: {cause}", path.display())))?;
        Ok(Verdict::Written)
    }
}

fn read_stored(path: &Path, update: bool) -> Result<(Settings, Option<String>), RunError> {
    let text = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok((Settings::default(), None));
        }
        bytes => String::from_utf8_lossy(&bytes.map_err(RunError::new)?).into_owned(),
    };
    let settings = match Snapshot::parse(&text) {
        // As after a merge conflict, which an update is the cure for.
        Err(SnapshotError::Line(..)) if update => Snapshot::settings_of(&text),
        Ok(mut snapshot) if !update => {
            snapshot.settings.decoding.host.among = snapshot.known_protocols();
            Ok(snapshot.settings)
        }
        snapshot => snapshot.map(|snapshot| snapshot.settings),
    };
    Ok((settings.map_err(RunError::new)?, Some(text)))
}

/// Leaves the old text or the new, whatever happens.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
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
