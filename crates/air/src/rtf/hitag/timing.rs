//! Measures a HITAG exchange against the limits of the HITAG 2 spec (3.4.1 and 3.5).

use std::ops::Range;

use tagwire_core::{Code, Protocol, Severity, Time};

use crate::rtf::builder::{Exchange, FrameBuilder};
use crate::rtf::gaps::CYCLE_NANOS;

/// When a reply is looked for: well around the 199 to 208 cycles that tags take.
pub(super) const REPLY_WAIT: Range<f32> = 130.0..300.0;

/// A time that the spec limits, in carrier cycles.
struct Limit {
    field: &'static str,
    what: &'static str,
    min: f32,
    max: f32,
    /// How far the measurement can be off; an antenna rings on after its drive is cut.
    error: f32,
}

const fn limit(field: &'static str, what: &'static str, min: f32, max: f32, error: f32) -> Limit {
    Limit {
        field,
        what,
        min,
        max,
        error,
    }
}

const GAP: Limit = limit("gap_cycles", "a gap", 4.0, 10.0, 1.5);
const BITS: [Limit; 2] = [
    limit("zero_cycles", "a 0", 18.0, 22.0, 0.7),
    limit("one_cycles", "a 1", 26.0, 32.0, 0.7),
];
const TAG_WAIT: Limit = limit("wait_cycles", "the tag's wait", 199.0, 206.0, 6.0);
const HALT_WAIT: Limit = Limit {
    max: 1648.0,
    ..TAG_WAIT
};
const READER_WAIT: Limit = limit("wait_cycles", "the reader's wait", 90.0, 5000.0, 6.0);
/// The programming time of 614 cycles, and then the reader's usual wait (4.3.3).
const WRITE_WAIT: Limit = limit("wait_cycles", "the wait for a write", 704.0, 5614.0, 6.0);
/// A reader may take as long as it likes to start afresh.
const RESTART_WAIT: Limit = Limit {
    max: f32::INFINITY,
    ..READER_WAIT
};

/// The carrier's tolerance, as a share of 125 kHz, until a reply has shown its frequency.
const CARRIER_TOLERANCE: f32 = 0.07;

/// Cycles after an exchange within which the reader's next command is expected.
const RECENT: f32 = 6000.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Timing {
    /// Samples for each carrier cycle. A tag divides the carrier, so its bit rate tells.
    scale: Option<f32>,
    last_end: Option<Time>,
    /// What the reader must wait for, if anything.
    next_wait: Option<&'static Limit>,
}

impl Timing {
    pub(super) fn is_recent(&self, now: Option<Time>) -> bool {
        cycles(self.last_end, now).is_some_and(|wait| wait < RECENT)
    }

    /// Adds the measured times to the frames, and `air-timing` where one is out of bounds.
    pub(super) fn measure_exchange(
        &mut self,
        exchange: &mut Exchange,
        gap: f32,
        is_gap_clipped: bool,
        bits: [Option<f32>; 2],
    ) {
        let long_reply = exchange
            .reply
            .as_ref()
            .filter(|reply| reply.is_valid() && reply.plain.len() >= 32);
        if let Some(clock) = long_reply.and_then(FrameBuilder::clock) {
            self.scale = Some(clock / clock.log2().round().exp2());
        }
        let command = &mut exchange.command;
        let (name, is_hitag2) = (
            command.frame.name,
            command.frame.protocol == Protocol::Hitag2,
        );
        self.check(command, &GAP, gap, !is_gap_clipped);
        for (limit, length) in BITS.iter().zip(bits) {
            length.inspect(|&length| self.check(command, limit, length, true));
        }
        if let (Some(limit), Some(wait)) =
            (self.next_wait, cycles(self.last_end, command.frame.time))
        {
            let limit = if name == "start_auth" {
                &RESTART_WAIT
            } else {
                limit
            };
            self.check(command, limit, wait, is_hitag2);
        }
        if let Some(reply) = &mut exchange.reply
            && let Some(wait) = cycles(command.frame.end, reply.frame.time)
        {
            let limit = if matches!(name, "halt" | "enciphered") {
                &HALT_WAIT
            } else {
                &TAG_WAIT
            };
            self.check(reply, limit, wait, is_hitag2 && reply.is_valid());
        }
        self.last_end = exchange.end();
        self.next_wait = match name {
            _ if exchange.has_valid_reply() => Some(&READER_WAIT),
            "write_data" => Some(&WRITE_WAIT),
            _ => None,
        };
    }

    fn check(&self, builder: &mut FrameBuilder, limit: &Limit, samples: f32, is_enforced: bool) {
        let cycles = samples / self.scale.unwrap_or(1.0);
        builder.measure(limit.field, cycles);
        let error = limit.error + self.scale.map_or(CARRIER_TOLERANCE * cycles, |_| 0.0);
        let (side, bound) = match cycles {
            _ if !is_enforced => return,
            _ if cycles + error < limit.min => ("least", limit.min),
            _ if cycles - error > limit.max => ("most", limit.max),
            _ => return,
        };
        let what = limit.what;
        let problem =
            format!("{what} lasts {cycles:.0} carrier cycles; the spec says at {side} {bound}");
        builder
            .frame
            .raise(Code::AirTiming, Severity::Warning, problem);
    }
}

fn cycles(from: Option<Time>, to: Option<Time>) -> Option<f32> {
    Some(to?.since(from?).as_nanos() as f32 / CYCLE_NANOS as f32)
}
