//! Dialogues in which the reader talks first, by making gaps in its field.
//!
//! `watch` notices where the envelope leaves its range, and `gaps` measures the gaps from there.
//! Each family then tries to read a command in them, and has `reply` demodulate what the command
//! makes it expect.

mod coding;
mod config;
mod em;
mod em4305;
mod em4x50;
mod gaps;
mod hitag;
mod message;
mod reply;
mod residual;
mod synth;
mod t55xx;
#[cfg(test)]
mod tests;
mod trace;
mod watch;

use tagwire_core::{BitBurst, Frame, Protocol, Time};

use gaps::{Train, Window};
use message::Exchange;
pub use synth::synthesise;
use trace::Trace;
use watch::{BLOCK, Swing, Watch};

/// The length of a sample, which is one cycle of a 125 kHz carrier.
const CYCLE_NANOS: i64 = 8000;

/// The samples kept before a command, to see whether it stands alone.
const HISTORY: usize = 1600;

/// The samples needed after a command's start: the longest exchange, and the calm after it.
const LOOKAHEAD: usize = 12_000;

/// The samples taken in at a time, which bounds the memory.
const BATCH: usize = 1 << 15;

/// For how many samples after an exchange another is expected.
const DIALOGUE: u64 = 6000;

/// The same for a family; copiers pause for 150 ms between commands.
const FAMILY_MEMORY: u64 = 50_000;

/// The names of the frames that a [`Decoder`] gives.
pub(crate) const FRAME_NAMES: &[&str] = &[
    "anticollision",
    "authenticate",
    "change_password",
    "disable",
    "enciphered",
    "get_uid",
    "halt",
    "login",
    "new_password",
    "password",
    "protect",
    "read_block",
    "read_page",
    "read_page_inv",
    "read_word",
    "reset",
    "select",
    "select_page",
    "selective_read",
    "start_auth",
    "test_mode",
    "unknown",
    "wake_up",
    "write_block",
    "write_data",
    "write_page",
    "write_word",
];

/// The names of their fields, but for those that spell out a configuration.
const PLAIN_FIELD_NAMES: &[&str] = &[
    "accepted",
    "ambiguous",
    "authenticator",
    "block",
    "clock",
    "config",
    "crypto",
    "data",
    "first_word",
    "gap_cycles",
    "id",
    "last_word",
    "lock",
    "modulation",
    "nonce",
    "one_cycles",
    "page",
    "password",
    "prefix_bits",
    "reply_mode",
    "snr_db",
    "wait_cycles",
    "word",
    "zero_cycles",
];

/// The names of the fields in the frames that a [`Decoder`] gives; some come more than once.
pub fn field_names() -> impl Iterator<Item = &'static str> {
    PLAIN_FIELD_NAMES
        .iter()
        .copied()
        .chain(config::field_names())
}

/// The latest command.
#[derive(Clone, Copy)]
struct Latest {
    protocol: Protocol,
    name: &'static str,
    /// The sample at which its exchange ended.
    end: u64,
}

/// Finds commands and replies in the field's envelope, or in a trace.
///
/// Frames come in the order of time. They are numbered from 1, and a reply follows its request.
pub struct Decoder {
    samples: Vec<f32>,
    /// The number of samples before those.
    dropped: u64,
    /// The first of `samples` that has not been looked at.
    cursor: usize,
    watch: Watch,
    latest: Option<Latest>,
    hitag: hitag::Session,
    trace: Trace,
    frames_given: u64,
}

impl Decoder {
    /// A decoder that deciphers HITAG 2 sessions with `key`, or else with the factory key.
    pub fn new(key: Option<[u8; 6]>) -> Decoder {
        Decoder {
            samples: Vec::new(),
            dropped: 0,
            cursor: 0,
            watch: Watch::new(),
            latest: None,
            hitag: hitag::Session::new(key),
            trace: Trace::default(),
            frames_given: 0,
        }
    }

    /// Takes more of the envelope, at 125,000 samples a second and any scale, offset or polarity.
    pub fn push(&mut self, envelope: &[f32], frames: &mut Vec<Frame>) {
        for batch in envelope.chunks(BATCH) {
            if self.cursor > BATCH {
                let spent = self.cursor - HISTORY;
                self.samples.drain(..spent);
                self.dropped += spent as u64;
                self.cursor = HISTORY;
            }
            self.samples.extend_from_slice(batch);
            self.scan(LOOKAHEAD, frames);
        }
    }

    /// Forgets the samples that it holds; the next one pushed is number `sample`.
    pub(crate) fn seek(&mut self, sample: u64) {
        self.samples.clear();
        (self.dropped, self.cursor, self.watch) = (sample, 0, Watch::new());
    }

    /// Takes the next record of a HITAG trace.
    pub(crate) fn push_burst(&mut self, burst: &BitBurst, frames: &mut Vec<Frame>) {
        self.trace.push(burst);
        self.read_trace(false, frames);
    }

    /// Gives the frames that were waiting for more input.
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        self.scan(BLOCK, frames);
        self.read_trace(true, frames);
    }

    /// No later frame starts before this.
    pub fn settled(&self) -> Time {
        let sample = self.dropped + self.cursor.saturating_sub(BLOCK) as u64;
        self.trace
            .earliest()
            .unwrap_or(Time::from_nanos(sample as i64 * CYCLE_NANOS))
    }

    fn read_trace(&mut self, is_over: bool, frames: &mut Vec<Frame>) {
        while let Some(exchange) = self.trace.next(&mut self.hitag, is_over) {
            self.give(exchange, frames);
        }
    }

    /// Looks at each block that has at least `ahead` samples from its start on.
    fn scan(&mut self, ahead: usize, frames: &mut Vec<Frame>) {
        while self.cursor + ahead <= self.samples.len()
            && let Some(block) = self.samples[self.cursor..].first_chunk()
        {
            let now = self.dropped + self.cursor as u64;
            let in_dialogue = self
                .latest
                .is_some_and(|latest| now < latest.end + DIALOGUE);
            let exchange = self
                .watch
                .look(block, in_dialogue)
                .and_then(|calm| self.hear(calm));
            self.cursor += BLOCK;
            if let Some(exchange) = exchange {
                self.step_over(&exchange);
                self.give(exchange, frames);
            }
        }
    }

    /// The exchange that starts in the block at the cursor, if any does.
    #[cold]
    fn hear(&mut self, calm: Swing) -> Option<Exchange> {
        let start = self.cursor.saturating_sub(HISTORY);
        let window = Window {
            samples: &self.samples[start..self.samples.len().min(self.cursor + LOOKAHEAD)],
            first: self.dropped + start as u64,
        };
        let train = Train::at(window, self.cursor - start, calm)?;
        let now = self.dropped + self.cursor as u64;
        let recent = self
            .latest
            .filter(|latest| now < latest.end + FAMILY_MEMORY);
        let previous = |protocol| {
            recent
                .filter(|latest| latest.protocol == protocol)
                .map(|latest| latest.name)
        };
        // Those with the strongest checks go first.
        em4305::hear(&train, previous(Protocol::Em4305).is_some())
            .or_else(|| em4x50::hear(&train, previous(Protocol::Em4x50)))
            .or_else(|| self.hitag.hear(&train))
            .or_else(|| t55xx::hear(&train, previous(Protocol::T55xx).is_some()))
    }

    fn step_over(&mut self, exchange: &Exchange) {
        let end = exchange
            .end()
            .map_or(0, |end| (end.nanos() / CYCLE_NANOS) as u64);
        self.cursor = self
            .cursor
            .max(end.saturating_sub(self.dropped) as usize)
            .min(self.samples.len());
        self.watch = Watch::new();
        self.latest = Some(Latest {
            protocol: exchange.command.frame.protocol,
            name: exchange.command.frame.name,
            end,
        });
    }

    fn give(&mut self, exchange: Exchange, frames: &mut Vec<Frame>) {
        let mut command = exchange.command.into_frame();
        self.frames_given += 1;
        command.n = self.frames_given;
        let reply = exchange.reply.map(|reply| {
            let reply = reply.into_frame();
            self.frames_given += 1;
            Frame {
                n: self.frames_given,
                request: Some(command.n),
                latency: reply
                    .time
                    .zip(command.end)
                    .map(|(start, asked)| start.since(asked)),
                ..reply
            }
        });
        frames.push(command);
        frames.extend(reply);
    }
}
