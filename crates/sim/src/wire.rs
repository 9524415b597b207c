//! The wire from the readers to the host: bytes take time, and two senders collide.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::Time;

/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: u32 = 10;

/// How long a byte takes at this rate.
pub(crate) fn byte_time(baud: u32) -> Duration {
    Duration::from_secs(BITS_PER_BYTE.into()) / baud
}

/// The bytes that are on their way, each with the time at which it is complete.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wire(VecDeque<(Time, u8)>);

impl Wire {
    /// Sends `bytes` from `start` on, and says when the last is complete.
    pub(crate) fn send(&mut self, start: Time, baud: u32, bytes: &[u8]) -> Time {
        let step = byte_time(baud);
        bytes.iter().fold(start, |begins, &byte| {
            self.place(begins, step, byte);
            begins + step
        })
    }

    /// A byte that begins during another pulls that one's later bits low, and is itself lost.
    fn place(&mut self, begins: Time, step: Duration, byte: u8) {
        let ends = begins + step;
        let next = self.0.partition_point(|(complete, _)| *complete <= begins);
        match self.0.get_mut(next) {
            Some((complete, other)) if complete.since(ends) < step => {
                let apart = complete.since(ends).max(ends.since(*complete));
                let bits = (apart * BITS_PER_BYTE).as_nanos() / step.as_nanos();
                let (early, late) = if *complete <= ends {
                    (*other, byte)
                } else {
                    (byte, *other)
                };
                let low_bits = (u32::from(!late) << 1 | 1) << bits;
                *other = early & !(low_bits >> 1) as u8;
            }
            _ => self.0.insert(next, (ends, byte)),
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.0.front().map(|(complete, _)| *complete)
    }

    /// The next byte that is complete by `now`.
    pub(crate) fn take(&mut self, now: Time) -> Option<(Time, u8)> {
        self.0.pop_front_if(|(complete, _)| *complete <= now)
    }
}
