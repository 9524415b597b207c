//! What the time columns count from.

use tagwire_core::{Severity, Time};

use super::Monitor;
use crate::text::Clock;

impl Monitor {
    /// `time` as `clock` shows it. Relative times count from the reference, if one is set.
    pub(crate) fn format_time(&self, clock: Clock, time: Option<Time>, digits: usize) -> String {
        match (clock, time, self.reference) {
            (Clock::Relative, Some(time), Some((_, zero))) => {
                format!("{:+.digits$}", time.seconds() - zero.seconds())
            }
            _ => clock.format(time, self.capture.info(), digits),
        }
    }

    pub(super) fn next_clock(&mut self) {
        self.clock = match self.clock {
            Clock::Relative if self.capture.info().start_unix_nanos.is_some() => Clock::Absolute,
            Clock::Relative | Clock::Absolute => Clock::Delta,
            Clock::Delta => Clock::Relative,
        };
        self.say_clock();
    }

    /// Counts time from the chosen row, or from the start again if it already does.
    pub(super) fn toggle_reference(&mut self) {
        let first = self
            .row()
            .map(|row| row.first().max(self.capture.numbers().start));
        let chosen = first.and_then(|n| Some((n, self.capture.frame(n)?.time?)));
        if chosen.is_none() {
            return self.say(Severity::Warning, "No frame with a time is chosen.");
        }
        let is_same = self.reference == chosen && self.clock == Clock::Relative;
        (self.reference, self.clock) = (chosen.filter(|_| !is_same), Clock::Relative);
        self.say_clock();
    }

    fn say_clock(&mut self) {
        let words = match (self.clock, self.reference) {
            (Clock::Absolute, _) => "the local time of day".to_owned(),
            (Clock::Delta, _) => "seconds from the frame before".to_owned(),
            (Clock::Relative, None) => "seconds from the start".to_owned(),
            (Clock::Relative, Some((n, _))) => format!("seconds from frame {n}; T on it ends that"),
        };
        self.say(Severity::Note, format!("Times are {words}."));
    }
}
