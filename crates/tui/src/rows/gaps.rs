//! Tells a gap in the traffic from the pauses that a line makes all day.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Frame, Sender};

/// A shorter pause is no gap.
pub(crate) const MIN_GAP: Duration = Duration::from_secs(1);

/// A pause this long is a gap however often it comes.
const MAX_RHYTHM: Duration = Duration::from_secs(10);

/// How many frames back a pause is compared with others.
const MEMORY: u64 = 256;

/// Where no host polls, only so many frames in a row make a stream that can be said to stop.
const MIN_STREAM: u64 = 8;

/// A silence, and the frame that ended it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Gap {
    pub(crate) length: Duration,
    pub(crate) ended_by: u64,
}

#[derive(Default)]
pub(super) struct GapDetector {
    pauses: VecDeque<Gap>,
    has_host: bool,
}

impl GapDetector {
    /// Takes every frame in order, and returns the gap that it ends, if it ends one.
    pub(super) fn push(&mut self, frame: &Frame) -> Option<Gap> {
        self.has_host |= frame.from == Sender::Host;
        // A rhythm of just one second has pauses on both sides of the limit.
        let length = frame.gap.filter(|length| *length >= MIN_GAP / 2)?;
        self.pauses
            .retain(|pause| pause.ended_by + MEMORY >= frame.n);
        let is_alike = |pause: &&Gap| pause.length.abs_diff(length) <= length / 5;
        let is_rhythm = length < MAX_RHYTHM && self.pauses.iter().filter(is_alike).count() >= 2;
        let streaming_from = self.pauses.back().map_or(1, |pause| pause.ended_by);
        let was_busy = self.has_host || frame.n >= streaming_from + MIN_STREAM;
        let gap = Gap {
            length,
            ended_by: frame.n,
        };
        self.pauses.push_back(gap);
        (length >= MIN_GAP && was_busy && !is_rhythm).then_some(gap)
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Protocol, Wire};

    use super::*;

    /// The pauses, in seconds, that are taken for gaps.
    fn gaps(from: Sender, pauses: &[f64]) -> Vec<f64> {
        let mut detector = GapDetector::default();
        let push = |(n, pause): (u64, &f64)| {
            let mut frame = Frame::new(Protocol::Unknown, "", from, Wire::bytes(&[0]));
            (frame.n, frame.gap) = (n, Some(Duration::from_secs_f64(*pause)));
            Some(detector.push(&frame)?.length.as_secs_f64())
        };
        (1..).zip(pauses).filter_map(push).collect()
    }

    #[test]
    fn a_slow_poll_is_a_rhythm_but_long_freezes_never_are() {
        assert_eq!(
            gaps(Sender::Host, &[2.0, 2.25, 2.0, 2.0, 6.0, 2.0]),
            [2.0, 2.25, 6.0]
        );
        assert_eq!(gaps(Sender::Host, &[0.1, 40.0].repeat(5)), [40.0; 5]);
    }

    #[test]
    fn a_reader_that_waits_for_cards_has_no_gaps_but_a_stream_has() {
        assert!(gaps(Sender::Reader, &[0.0, 30.0, 0.3, 4.0, 600.0]).is_empty());
        assert_eq!(
            gaps(Sender::Reader, &[[0.1; 20], [5.0; 20]].concat()),
            [5.0]
        );
    }
}
