//! Stores a live line in one file, or in a series of files of bounded size.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use jiff::Timestamp;
use tagwire_core::{CaptureInfo, Direction, LineEvent, Record, Severity, Time};
use tagwire_host::Dissector;

use super::cut::{self, Boundary};
use super::file::CaptureFile;
use super::series::Series;
use super::{Error, RecordingState, Status};

/// Where to store a live line.
#[derive(Clone, Debug)]
pub struct Recording {
    /// The file: text if it ends in `.txt`, else pcapng. Rotated files are named after it.
    pub path: PathBuf,
    /// True if a file that exists may be replaced.
    pub overwrite: bool,
    /// When to start a new file.
    pub rotation: Option<Rotation>,
}

/// When to start a new file, and which old ones to keep.
#[derive(Clone, Debug)]
pub struct Rotation {
    /// A file ends at the first pause in the conversation after this many bytes.
    pub size: u64,
    /// How many files to keep, counting the open one and those of earlier runs, but none that a
    /// trigger keeps.
    pub keep: Option<usize>,
}

pub(super) struct Recorder {
    /// The open file, or why recording has stopped.
    file: Result<CaptureFile, String>,
    rotation: Option<(Rotation, Series)>,
    /// The capture's description, with the present baud rate.
    info: CaptureInfo,
    /// The time of the latest record.
    latest: Time,
    /// The size of the present file before its first chunk.
    head_size: u64,
    /// No file with a record from this time on may be deleted, since a trigger may yet keep it.
    pub(super) needed: Time,
    /// A file that starts by this time is kept, for a trigger that has fired.
    keeps_until: Time,
    notices: Vec<(Severity, String)>,
}

impl Recorder {
    pub(super) fn start(recording: Recording, info: &CaptureInfo) -> Result<Recorder, Error> {
        let Recording {
            mut path,
            overwrite,
            rotation,
        } = recording;
        let open = |rotation| Series::open(&path).map(|series| (rotation, series));
        let opened = rotation.map(open).transpose();
        let mut rotation = opened.map_err(|error| Error::Recording(path.clone(), error.into()))?;
        let mut notices = Vec::new();
        if let Some((rotation, series)) = &mut rotation {
            path = series.next(Time::MIN, Time::ZERO, Timestamp::now());
            // Earlier runs may have filled the disk.
            notices = prune(rotation, series, Time::ZERO);
        }
        Ok(Recorder {
            file: Ok(CaptureFile::create(&path, overwrite, info)?),
            rotation,
            info: info.clone(),
            latest: Time::ZERO,
            head_size: 0,
            needed: Time::MAX,
            keeps_until: Time::MIN,
            notices,
        })
    }

    /// Adds `record`, which `dissector` has yet to see.
    pub(super) fn write(&mut self, record: &Record, dissector: &Dissector) {
        if let Some(checkpoints) = self.checkpoints_if_cutting(record, dissector) {
            self.rotate(record.time(), checkpoints);
        }
        self.on_file(|file| file.write(record));
        self.latest = record.time().unwrap_or(self.latest);
        if let Record::Event(event) = record
            && let LineEvent::Baud(baud) = event.kind
        {
            self.info.baud = Some(baud);
        }
    }

    /// The checkpoints for a new file, if one should start with `record`.
    fn checkpoints_if_cutting(
        &self,
        record: &Record,
        dissector: &Dissector,
    ) -> Option<Vec<String>> {
        let (Ok(file), Some((rotation, _)), Record::Chunk(next)) =
            (&self.file, &self.rotation, record)
        else {
            return None;
        };
        // The checkpoints of a large bus must not fill a small file by themselves.
        let size = rotation.size.max(2 * self.head_size);
        let excess = file.size().checked_sub(size)?;
        let (place, checkpoints) = cut::assess(dissector, next.direction);
        (place <= Boundary::worst_accepted(excess, size)).then_some(checkpoints)
    }

    fn rotate(&mut self, time: Option<Time>, checkpoints: Vec<String>) {
        self.on_file(CaptureFile::commit);
        let (Ok(_), Some((_, series))) = (&self.file, &mut self.rotation) else {
            return;
        };
        let first = time.unwrap_or(self.latest);
        let path = series.next(self.latest, first, Timestamp::now());
        self.prune();
        match CaptureFile::create(&path, false, &self.info) {
            Ok(next) => self.file = Ok(next),
            Err(error) => self.fail(&error),
        }
        for state in checkpoints {
            let checkpoint = Record::event(time, Direction::Unknown, LineEvent::Checkpoint(state));
            self.on_file(|file| file.write(&checkpoint));
        }
        self.head_size = self.file.as_ref().map_or(0, CaptureFile::size);
        if first <= self.keeps_until && self.file.is_ok() {
            self.keep(first..=first, "the time after the trigger goes on");
        }
    }

    /// Keeps for good the files that hold any of `times`, those that are yet to come too.
    pub(super) fn keep(&mut self, times: RangeInclusive<Time>, reason: &str) {
        let Some((_, series)) = &mut self.rotation else {
            return;
        };
        self.keeps_until = self.keeps_until.max(*times.end());
        // However long the time before it, the files of earlier runs are not part of it.
        for (old, renamed) in series.protect(Time::ZERO.max(*times.start())..=*times.end()) {
            let kept = renamed.unwrap_or_else(|error| {
                let name = old.display();
                let message =
                    format!("cannot rename {name}, so a later run may delete it: {error}");
                self.notices.push((Severity::Warning, message));
                old.clone()
            });
            let message = format!("{reason}: keeping {}", kept.display());
            self.notices.push((Severity::Note, message));
            if let Some(file) = self.file.as_mut().ok().filter(|file| file.path == old) {
                file.path = kept;
            }
        }
    }

    /// After a failure nothing more is deleted: the old files are all that is left.
    fn prune(&mut self) {
        if let (Ok(_), Some((rotation, series))) = (&self.file, &mut self.rotation) {
            self.notices.extend(prune(rotation, series, self.needed));
        }
    }

    /// Writes what is staged, prunes, and returns the notices for the user.
    pub(super) fn commit(&mut self) -> Vec<(Severity, String)> {
        self.on_file(CaptureFile::commit);
        self.prune();
        std::mem::take(&mut self.notices)
    }

    pub(super) fn describe(&self, status: &mut Status) {
        status.recording = match &self.file {
            Ok(file) => RecordingState::Writing(file.path.clone()),
            Err(reason) => RecordingState::Failed(reason.clone()),
        };
    }

    fn on_file(&mut self, action: impl FnOnce(&mut CaptureFile) -> Result<(), Error>) {
        if let Ok(Err(error)) = self.file.as_mut().map(action) {
            self.fail(&error);
        }
    }

    fn fail(&mut self, error: &Error) {
        let message = format!(
            "{error}. The recording has stopped; what came before is readable. \
             Make room, or bound it with --rotate-size and --keep"
        );
        self.notices.push((Severity::Error, message));
        self.file = Err(error.to_string());
    }
}

/// Deletes the files beyond those to keep, and returns a warning for each failure.
fn prune(rotation: &Rotation, series: &mut Series, needed: Time) -> Vec<(Severity, String)> {
    let failures = series.prune(rotation.keep.unwrap_or(usize::MAX), needed);
    let warning = |(path, error): (PathBuf, _)| {
        let message = format!("cannot delete {}: {error}", path.display());
        (Severity::Warning, message)
    };
    failures.into_iter().map(warning).collect()
}
