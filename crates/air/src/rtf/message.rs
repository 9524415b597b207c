//! Demodulated bits, and where replies come from.

use std::ops::Range;

use tagwire_core::Time;

use super::coding::Format;

/// What one side sent, without start bits.
#[derive(Clone, Debug, Default)]
pub(super) struct Message {
    pub bits: Vec<u8>,
    /// How many of them the signal leaves in doubt.
    pub doubtful: usize,
    pub time: Option<Time>,
    pub end: Option<Time>,
    /// None for bits that another tool demodulated.
    pub quality: Option<Quality>,
}

/// What was measured on a message's signal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quality {
    pub modulation: &'static str,
    pub clock: f32,
    pub snr_db: f32,
}

impl Quality {
    /// A logic channel has no noise at all.
    const BEST_SNR_DB: f32 = 60.0;

    /// For a signal of two levels, `swing` apart, with a deviation of `noise` in each sample.
    pub(super) fn new(modulation: &'static str, clock: f32, swing: f32, noise: f32) -> Quality {
        let snr_db = (20.0 * (swing.abs() / 2.0 / noise).log10()).min(Quality::BEST_SNR_DB);
        Quality {
            modulation,
            clock,
            snr_db,
        }
    }
}

pub(super) struct Reply {
    /// Which of the possible formats it has; the message may be shorter, or in a trace longer.
    pub format: Format,
    pub message: Message,
}

/// The source of a command's reply: the envelope, or a trace's next record.
pub(super) trait ReplySource {
    /// The reply in one of `formats` that starts within `wait` cycles of the command's end.
    fn receive(&mut self, formats: &[Format], wait: Range<f32>) -> Option<Reply>;

    /// True if the capture goes on for long enough to have held a reply.
    fn capture_covers_reply(&self) -> bool;
}
