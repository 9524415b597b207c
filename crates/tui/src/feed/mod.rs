//! Where frames come from. A feed runs on a thread of its own and fills an [`Inbox`], so neither
//! a pause nor a stalled terminal holds up a recording.

mod files;
mod inbox;
mod live;
mod played;

use std::sync::Arc;

use tagwire_core::{CaptureInfo, Record};
use tagwire_pipeline::Frames;
use tagwire_pipeline::live::Live;

pub(crate) use inbox::{CLOCK_STEP, Inbox, Progress, Snapshot};

/// How many bytes of frames are kept of a line that may run for ever: over a million frames.
const LIVE_LIMIT: usize = 48 << 20;

/// The same for a pipe, which may as well bring a long file.
const PIPE_LIMIT: usize = 512 << 20;

/// What a source is, as far as the screen cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    Pipe,
    Line,
    Simulation,
}

impl Kind {
    /// True if its frames are happening now.
    pub(crate) fn is_live(self) -> bool {
        matches!(self, Kind::Line | Kind::Simulation)
    }
}

pub(crate) trait Feed: Send {
    /// Waits a moment at most, unless it reads a pipe, and delivers what came. `false` at the end.
    fn step(&mut self, inbox: &Inbox) -> bool;
}

/// What the monitor shows.
pub struct Source {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) feed: Box<dyn Feed>,
    pub(crate) inbox: Arc<Inbox>,
    /// The rate of a waveform's samples, where the user gave it.
    pub(crate) sample_rate: Option<f64>,
    pub(crate) outlives_terminal: bool,
}

impl Source {
    /// Captures of any kind. `sample_rate` is the one that `frames` was opened with, if any.
    pub fn files(name: String, frames: Frames, sample_rate: Option<f64>) -> Source {
        let kind = match frames.progress() {
            (_, Some(_)) => Kind::File,
            (_, None) => Kind::Pipe,
        };
        let info = frames.info().clone();
        Source {
            sample_rate,
            ..Source::new(name, kind, info, files::Files::new(frames))
        }
    }

    /// A running capture, which is stopped when the monitor ends.
    /// With `outlives_terminal` it goes on after a hang-up, until `must_end` says so.
    pub fn live(live: Live, outlives_terminal: bool) -> Source {
        let (name, info) = (live.info().sources.join(" + "), live.info().clone());
        Source {
            outlives_terminal,
            ..Source::new(name, Kind::Line, info, live::Line::new(live))
        }
    }

    /// Records that are played as their times come, those of the first `head_start` at once.
    pub fn simulation(
        name: String,
        info: CaptureInfo,
        records: impl Iterator<Item = Record> + Send + 'static,
        head_start: std::time::Duration,
    ) -> Source {
        Source::new(
            name,
            Kind::Simulation,
            info,
            played::Played::new(records, head_start),
        )
    }

    fn new(name: String, kind: Kind, info: CaptureInfo, feed: impl Feed + 'static) -> Source {
        let limit = match kind {
            Kind::File => usize::MAX,
            Kind::Pipe => PIPE_LIMIT,
            Kind::Line | Kind::Simulation => LIVE_LIMIT,
        };
        Source {
            name,
            kind,
            feed: Box::new(feed),
            inbox: Arc::new(Inbox::new(info, limit, kind)),
            sample_rate: None,
            outlives_terminal: false,
        }
    }
}
