//! The time between frames.

use crate::{Frame, Time};

/// Sets [`Frame::gap`] in a stream of frames, once their order and their times are final.
#[derive(Clone, Copy, Debug, Default)]
pub struct GapTimer {
    last_end: Option<Time>,
}

impl GapTimer {
    /// Takes the next frames of the stream. The first has no gap, nor has one without a time.
    pub fn stamp(&mut self, frames: &mut [Frame]) {
        for frame in frames {
            frame.gap = (frame.time.zip(self.last_end)).map(|(start, end)| start.since(end));
            self.last_end = frame.end.or(frame.time);
        }
    }
}
