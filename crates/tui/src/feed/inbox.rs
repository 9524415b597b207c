//! What a feed and the screen share.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tagwire_core::{CaptureInfo, Frame, Record, Severity, Time};
use tagwire_doctor::{Attempt, Attempts, Doctor, Report};
use tagwire_pipeline::Origin;
use tagwire_pipeline::live::Status;

use super::Kind;
use crate::store::{Packer, Store};

/// How many notices wait for a screen that takes none.
const MAX_NOTICES: usize = 200;

/// How many reads and misses wait for a screen that is paused or stalled.
const MAX_ATTEMPTS: usize = 20_000;

/// How often the screen is told the time of a quiet line.
pub(crate) const CLOCK_STEP: Duration = Duration::from_millis(500);

/// `time` as [`Progress::now`] gives it.
pub(super) fn in_steps(time: Time) -> Option<Time> {
    Some(time.shifted(-(time.nanos() % CLOCK_STEP.as_nanos() as i64)))
}

/// How a feed is doing. Unlike the frames, this is shown during a pause too.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Progress {
    pub(crate) frames: u64,
    /// The bytes read of a file, and how many it has.
    pub(crate) bytes: (u64, Option<u64>),
    pub(crate) line: Option<Status>,
    /// On a live line, the time, in steps of [`CLOCK_STEP`].
    pub(crate) now: Option<Time>,
    /// When the latest frame ended.
    last_frame: Option<Time>,
    pub(crate) is_over: bool,
    /// Why the frames, or their recording, end early.
    pub(crate) failure: Option<String>,
}

impl Progress {
    /// How long ago the latest frame of a running line ended.
    pub(crate) fn silence(&self) -> Option<Duration> {
        Some(self.now.filter(|_| !self.is_over)?.since(self.last_frame?))
    }
}

/// The capture as of one moment.
pub(crate) struct Snapshot {
    pub(crate) store: Store,
    pub(crate) report: Report,
    /// For each source, where its samples are.
    pub(crate) origins: Vec<Option<Origin>>,
}

pub(crate) struct Contents {
    pub(crate) packer: Packer,
    pub(crate) doctor: Doctor,
    pub(crate) progress: Progress,
    pub(crate) origins: Vec<Option<Origin>>,
    /// Only a live line has a meter.
    attempt_finder: Option<Attempts>,
    attempts: VecDeque<Attempt>,
    records: u64,
    notices: VecDeque<(Severity, String)>,
}

impl Contents {
    pub(crate) fn add_frames(&mut self, frames: &[Frame]) {
        for frame in frames {
            self.doctor.observe(frame);
            self.packer.push(frame);
            let finder = self.attempt_finder.as_mut();
            self.attempts
                .extend(finder.and_then(|finder| finder.observe(frame)));
            self.progress.last_frame = self.progress.last_frame.max(frame.end);
        }
        self.attempts
            .drain(..self.attempts.len().saturating_sub(MAX_ATTEMPTS));
        self.progress.frames += frames.len() as u64;
    }

    /// Takes all records that a dissector was given, and keeps the events among them.
    pub(super) fn add_records(&mut self, records: &[Record]) {
        for record in records {
            if let Record::Event(event) = record {
                self.packer.push_event(self.records, event);
            }
            self.records += 1;
        }
    }

    pub(super) fn add_notice(&mut self, severity: Severity, text: String) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back((severity, text));
    }
}

pub(crate) struct Inbox {
    contents: Mutex<Contents>,
    has_changed: AtomicBool,
    must_stop: AtomicBool,
    /// Marks on their way to the feed.
    comments: Mutex<Vec<String>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Inbox {
    pub(crate) fn new(info: CaptureInfo, limit: usize, kind: Kind) -> Inbox {
        let mut doctor = Doctor::new();
        doctor.set_info(&info);
        Inbox {
            contents: Mutex::new(Contents {
                packer: Packer::new(limit),
                doctor,
                progress: Progress::default(),
                origins: Vec::new(),
                attempt_finder: kind.is_live().then(Attempts::default),
                attempts: VecDeque::new(),
                records: 0,
                notices: VecDeque::new(),
            }),
            has_changed: AtomicBool::new(false),
            must_stop: AtomicBool::new(false),
            comments: Mutex::default(),
        }
    }

    pub(crate) fn deliver(&self, change: impl FnOnce(&mut Contents)) {
        change(&mut lock(&self.contents));
        self.has_changed.store(true, Ordering::Release);
    }

    /// True if anything was delivered since the last call.
    pub(crate) fn take_changed(&self) -> bool {
        self.has_changed.swap(false, Ordering::Acquire)
    }

    pub(crate) fn progress(&self) -> Progress {
        lock(&self.contents).progress.clone()
    }

    pub(crate) fn take_notices(&self) -> VecDeque<(Severity, String)> {
        std::mem::take(&mut lock(&self.contents).notices)
    }

    pub(crate) fn take_attempts(&self) -> VecDeque<Attempt> {
        std::mem::take(&mut lock(&self.contents).attempts)
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let contents = lock(&self.contents);
        Snapshot {
            store: contents.packer.snapshot(),
            report: contents.doctor.report(),
            origins: contents.origins.clone(),
        }
    }

    pub(crate) fn comment(&self, text: String) {
        lock(&self.comments).push(text);
    }

    pub(super) fn take_comments(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.comments))
    }

    pub(crate) fn stop(&self) {
        self.must_stop.store(true, Ordering::Release);
    }

    pub(super) fn must_stop(&self) -> bool {
        self.must_stop.load(Ordering::Acquire)
    }
}
