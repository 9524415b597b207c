//! Reader talks first (RTF): the reader sends commands as gaps in its field, and the tag replies.
//!
//! `gap_detector` finds where a gap may start, and `gaps` measures the gaps from there. Each family
//! then tries to parse a command from them, and asks `demodulator` for the reply that it expects.

mod builder;
mod coding;
mod demodulator;
mod em4305;
mod em4x50;
mod em_pulses;
mod gap_detector;
mod gaps;
mod hitag;
mod memory;
mod message;
mod residual;
mod synth;
mod t55xx;
#[cfg(test)]
mod tests;
mod trace;

use tagwire_core::{BitBurst, Frame, Protocol, Time};

use builder::{Exchange, FrameBuilder};
use gap_detector::{BLOCK, GapDetector, MinMax};
use gaps::{CYCLE_NANOS, GapSequence, Window};
pub(crate) use synth::{FIELD, LOADED, synthesise};
use trace::Trace;

/// Samples kept before a command, to check that the field was idle there.
const HISTORY: usize = 1600;

/// Samples needed after a command's start: the longest exchange, and the idle time after it.
const LOOKAHEAD: usize = 12_000;

/// Samples buffered at a time, which bounds the memory.
const BATCH: usize = 1 << 15;

/// Samples after an exchange within which the next command is expected.
const DIALOGUE_TIMEOUT: u64 = 6000;

/// Samples within which a command of the same family is expected. Copiers pause for 150 ms.
const FAMILY_TIMEOUT: u64 = 50_000;

/// The names of the frames that a [`Decoder`] gives.
pub(crate) const FRAME_NAMES: &[&str] = &[
    "anticollision",
    "authenticate",
    "change_password",
    "disable",
    "enciphered",
    "get_system_info",
    "get_uid",
    "halt",
    "inventory",
    "lock_block",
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
    "stay_quiet",
    "test_mode",
    "unknown",
    "wake_up",
    "write_block",
    "write_data",
    "write_page",
    "write_word",
];

/// The names of their fields, but for the bit fields of the memory maps.
const PLAIN_FIELD_NAMES: &[&str] = &[
    "accepted",
    "ambiguous",
    "authenticator",
    "block",
    "chip",
    "clock",
    "config",
    "count",
    "crypto",
    "data",
    "downlink",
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
    "uid",
    "wait_cycles",
    "word",
    "zero_cycles",
];

/// The names of the fields in the frames that a [`Decoder`] gives; some come more than once.
pub(crate) fn field_names() -> impl Iterator<Item = &'static str> {
    PLAIN_FIELD_NAMES
        .iter()
        .copied()
        .chain(tagwire_spec::memory::field_names())
}

#[derive(Clone, Copy)]
struct LastCommand {
    protocol: Protocol,
    name: &'static str,
    /// The sample at which its exchange ended.
    end: u64,
}

/// Finds commands and replies in the field's envelope, or in a trace.
///
/// Frames come in the order of time. They are numbered from 1, and a reply follows its request.
pub(crate) struct Decoder {
    samples: Vec<f32>,
    /// How many samples came before `samples`.
    dropped: u64,
    /// The first of `samples` that has not been looked at.
    cursor: usize,
    gap_detector: GapDetector,
    last_command: Option<LastCommand>,
    hitag: hitag::Session,
    trace: Trace,
    frame_count: u64,
    /// The cycles from one of the recorder's samples to the next.
    resolution: f32,
}

impl Decoder {
    /// A decoder that deciphers HITAG 2 sessions with `key`, or else with the factory key.
    pub(crate) fn new(key: Option<[u8; 6]>) -> Decoder {
        Decoder {
            samples: Vec::new(),
            dropped: 0,
            cursor: 0,
            gap_detector: GapDetector::new(),
            last_command: None,
            hitag: hitag::Session::new(key),
            trace: Trace::default(),
            frame_count: 0,
            resolution: 1.0,
        }
    }

    /// For an envelope that was made from `rate` samples a second.
    pub(crate) fn recorded_at(self, rate: f64) -> Decoder {
        let resolution = (1e9 / CYCLE_NANOS as f64 / rate) as f32;
        Decoder { resolution, ..self }
    }

    /// Takes more of the envelope, at 125,000 samples a second and any scale, offset or polarity.
    pub(crate) fn push(&mut self, envelope: &[f32], frames: &mut Vec<Frame>) {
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
        (self.dropped, self.cursor, self.gap_detector) = (sample, 0, GapDetector::new());
    }

    /// Takes the next record of a HITAG trace.
    pub(crate) fn push_burst(&mut self, burst: &BitBurst, frames: &mut Vec<Frame>) {
        self.trace.push(burst);
        self.read_trace(false, frames);
    }

    /// Gives the frames that were waiting for more input.
    pub(crate) fn finish(&mut self, frames: &mut Vec<Frame>) {
        self.scan(BLOCK, frames);
        self.read_trace(true, frames);
    }

    /// No later frame starts before this.
    pub(crate) fn settled(&self) -> Time {
        let sample = self.dropped + self.cursor.saturating_sub(BLOCK) as u64;
        self.trace
            .earliest()
            .unwrap_or(Time::from_nanos(sample as i64 * CYCLE_NANOS))
    }

    fn read_trace(&mut self, is_over: bool, frames: &mut Vec<Frame>) {
        while let Some(exchange) = self.trace.next(&mut self.hitag, is_over) {
            self.emit(exchange, frames);
        }
    }

    /// Scans each block that is followed by at least `ahead` samples, its own included.
    fn scan(&mut self, ahead: usize, frames: &mut Vec<Frame>) {
        while self.cursor + ahead <= self.samples.len()
            && let Some(block) = self.samples[self.cursor..].first_chunk()
        {
            let now = self.dropped + self.cursor as u64;
            let in_dialogue = self
                .last_command
                .is_some_and(|last_command| now < last_command.end + DIALOGUE_TIMEOUT);
            let exchange = self
                .gap_detector
                .push(block, in_dialogue)
                .and_then(|idle| self.decode(idle));
            self.cursor += BLOCK;
            if let Some(exchange) = exchange {
                self.skip_past(&exchange);
                self.emit(exchange, frames);
            }
        }
    }

    /// The exchange that starts in the block at the cursor, if any does.
    #[cold]
    fn decode(&mut self, idle: MinMax) -> Option<Exchange> {
        let start = self.cursor.saturating_sub(HISTORY);
        let window = Window {
            samples: &self.samples[start..self.samples.len().min(self.cursor + LOOKAHEAD)],
            first: self.dropped + start as u64,
        };
        let sequence = GapSequence::at(window, self.cursor - start, idle)?;
        let now = self.dropped + self.cursor as u64;
        let recent = self
            .last_command
            .filter(|last_command| now < last_command.end + FAMILY_TIMEOUT);
        let previous = |protocol| {
            recent
                .filter(|last_command| last_command.protocol == protocol)
                .map(|last_command| last_command.name)
        };
        // The families with the strongest checks go first.
        em4305::decode(&sequence, previous(Protocol::Em4305).is_some())
            .or_else(|| em4x50::decode(&sequence, previous(Protocol::Em4x50)))
            .or_else(|| {
                let t55xx = || t55xx::decode(&sequence, previous(Protocol::T55xx).is_some());
                let is_named = |it: &Exchange| it.command.frame.name != "unknown";
                match self.hitag.decode(&sequence) {
                    // A leading-zero downlink can be as fast as a HITAG's.
                    Some(unknown) if !is_named(&unknown) => {
                        t55xx().filter(is_named).or(Some(unknown))
                    }
                    known => known.or_else(t55xx),
                }
            })
            .filter(|exchange| {
                let end = exchange.command.frame.end;
                let has_id = |it: &FrameBuilder| it.frame.field("id").is_some();
                recent.is_some()
                    || exchange.reply.as_ref().is_some_and(has_id)
                    || !end.is_some_and(|end| sequence.is_clock(end, self.resolution))
            })
    }

    fn skip_past(&mut self, exchange: &Exchange) {
        let end = exchange
            .end()
            .map_or(0, |end| (end.nanos() / CYCLE_NANOS) as u64);
        self.cursor = self
            .cursor
            .max(end.saturating_sub(self.dropped) as usize)
            .min(self.samples.len());
        self.gap_detector = GapDetector::new();
        self.last_command = Some(LastCommand {
            protocol: exchange.command.frame.protocol,
            name: exchange.command.frame.name,
            end,
        });
    }

    fn emit(&mut self, exchange: Exchange, frames: &mut Vec<Frame>) {
        let mut command = exchange.command.into_frame();
        self.frame_count += 1;
        command.n = self.frame_count;
        let reply = exchange.reply.map(|reply| {
            let reply = reply.into_frame();
            self.frame_count += 1;
            Frame {
                n: self.frame_count,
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
