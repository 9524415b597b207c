//! When a trigger fires, and which time is to be kept for it.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use tagwire_core::filter::Filter;
use tagwire_core::{CaptureInfo, Frame, Record, Time};

/// What to watch a line for.
#[derive(Clone, Debug, Default)]
pub struct Trigger {
    /// It fires on each frame that this matches.
    pub filter: Option<Filter>,
    /// It fires once in each silence, when that has lasted this long.
    pub silence: Option<Duration>,
    /// How much of a rotated recording to keep from before it.
    pub before: Duration,
    /// How much to keep from after it.
    pub after: Duration,
}

/// Why a trigger fired.
#[derive(Clone, Debug)]
pub enum Reason {
    /// This frame matched. Its secrets are masked.
    Frame(Box<Frame>),
    /// No byte has come for this long.
    Silence(Duration),
    /// The caller has made a diagnosis; see [`Live::fire`](super::Live::fire).
    Diagnosis {
        /// Its cause's name.
        code: &'static str,
        /// What was seen.
        message: String,
    },
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::Frame(frame) => write!(out, "frame {} matched the trigger", frame.n),
            Reason::Silence(length) => {
                write!(
                    out,
                    "the line has been silent for {} s",
                    length.as_secs_f64()
                )
            }
            Reason::Diagnosis { code, .. } => write!(out, "the doctor found {code}"),
        }
    }
}

/// One firing of a trigger.
#[derive(Clone, Debug)]
pub struct Firing {
    /// Why it fired.
    pub reason: Reason,
    /// When it fired.
    pub time: Time,
}

/// A trigger's state on a running line.
pub(super) struct TriggerState {
    trigger: Trigger,
    /// When the latest frame began. What a trigger keeps is counted from there, so that it has a
    /// reply's request and the traffic before a gap.
    last_frame: Time,
    last_byte: Time,
    /// True from a firing on silence until the next byte.
    is_silent: bool,
    pub(super) firings: Vec<Firing>,
    /// The times to keep, each with the reason in words.
    pub(super) windows: Vec<(RangeInclusive<Time>, String)>,
}

impl TriggerState {
    pub(super) fn new(trigger: Trigger) -> TriggerState {
        TriggerState {
            trigger,
            last_frame: Time::ZERO,
            last_byte: Time::ZERO,
            is_silent: false,
            firings: Vec::new(),
            windows: Vec::new(),
        }
    }

    /// The earliest time that a firing may yet ask to keep.
    pub(super) fn earliest_needed(&self) -> Time {
        self.window(self.last_frame, Time::ZERO).into_inner().0
    }

    fn window(&self, from: Time, to: Time) -> RangeInclusive<Time> {
        let before = i64::try_from(self.trigger.before.as_nanos()).unwrap_or(i64::MAX);
        from.min(self.last_frame).shifted(-before)..=to + self.trigger.after
    }

    /// Fires for something that lasted from `from` to `time`.
    pub(super) fn fire(&mut self, reason: Reason, from: Time, time: Time) {
        self.windows
            .push((self.window(from, time), reason.to_string()));
        self.firings.push(Firing { reason, time });
    }

    pub(super) fn observe_frames(&mut self, frames: &[Frame], info: &CaptureInfo) {
        for frame in frames {
            let start = frame.time.unwrap_or(self.last_frame);
            if (self.trigger.filter.as_ref()).is_some_and(|filter| filter.matches(frame, info)) {
                let mut masked = Box::new(frame.clone());
                masked.mask_secrets();
                self.fire(Reason::Frame(masked), start, frame.end.unwrap_or(start));
            }
            self.last_frame = self.last_frame.max(start);
        }
    }

    pub(super) fn observe_record(&mut self, record: &Record) {
        let (Record::Chunk(_), Some(time)) = (record, record.time()) else {
            return;
        };
        self.advance(time);
        if std::mem::take(&mut self.is_silent) {
            // How the line came back tells as much as how it stopped.
            let reason = "the silence has ended".to_owned();
            self.windows.push((self.window(time, time), reason));
        }
        self.assume_traffic(time);
    }

    /// Says that the time up to `now` does not count as silence.
    pub(super) fn assume_traffic(&mut self, now: Time) {
        self.last_byte = self.last_byte.max(now);
    }

    /// Says that no byte came until `now`.
    pub(super) fn advance(&mut self, now: Time) {
        if let Some(limit) = self.trigger.silence
            && now.since(self.last_byte) >= limit
            && !std::mem::replace(&mut self.is_silent, true)
        {
            self.fire(
                Reason::Silence(limit),
                self.last_byte,
                self.last_byte + limit,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Chunk, Direction, Protocol, Sender, Wire};

    use super::*;

    fn at(seconds: u8) -> Time {
        Time::from_seconds(seconds.into())
    }

    /// The windows, in seconds, for frames at `times`, and how often the trigger fired.
    fn kept(trigger: Trigger, times: &[u8]) -> (Vec<(f64, f64)>, usize) {
        let (before, after) = (Duration::from_secs(3), Duration::from_secs(2));
        let mut state = TriggerState::new(Trigger {
            before,
            after,
            ..trigger
        });
        let mut gaps = tagwire_core::GapTimer::default();
        for second in 0..=100 {
            if times.contains(&second) {
                let chunk = Chunk::new(Some(at(second)), Direction::Host, &[0]);
                state.observe_record(&Record::Chunk(chunk));
                let mut frames = [Frame::new(
                    Protocol::Unknown,
                    "",
                    Sender::Host,
                    Wire::bytes(&[0]),
                )];
                frames[0].time = Some(at(second));
                gaps.stamp(&mut frames);
                state.observe_frames(&frames, &CaptureInfo::default());
            }
            state.advance(at(second));
        }
        let seconds = |(window, _): &(RangeInclusive<Time>, _)| {
            (window.start().seconds(), window.end().seconds())
        };
        (
            state.windows.iter().map(seconds).collect(),
            state.firings.len(),
        )
    }

    #[test]
    fn a_gap_is_kept_from_before_it_began() {
        let filter = Filter::parse("gap > 30", &crate::vocabulary()).ok();
        let trigger = Trigger {
            filter,
            ..Trigger::default()
        };
        assert_eq!(kept(trigger, &[9, 10, 50, 51]), (vec![(7.0, 52.0)], 1));
    }

    #[test]
    fn each_silence_fires_once_and_its_end_is_kept_too() {
        let silence = Some(Duration::from_secs(20));
        let trigger = Trigger {
            silence,
            ..Trigger::default()
        };
        let windows = vec![(7.0, 32.0), (7.0, 52.0), (66.0, 91.0)];
        assert_eq!(kept(trigger, &[9, 10, 50, 69]), (windows, 2));
    }
}
