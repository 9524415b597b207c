//! The HITAG families. They share a downlink, and a request for the UID starts each session.

pub(super) mod cipher;
pub(super) mod hitag1;
pub(super) mod hitag2;
pub(super) mod micro;
mod timing;

use tagwire_core::{Protocol, Sender};

use super::builder::{Exchange, FrameBuilder};
use super::coding::Coding;
use super::demodulator::ReplyDemodulator;
use super::gaps::{GapSequence, PulseLengths, common_width, periods};
use super::message::{Message, ReplySource};
use crate::bits::msb_first;
pub(super) use hitag1::START_AUTH;
use hitag1::{Hitag1, Mode};
use hitag2::Hitag2;
use timing::{REPLY_WAIT, Timing};

/// The longest field within a command; the spec has it end after 36 cycles, gap included.
const LONGEST_FIELD: f32 = 40.0;
const MAX_BITS: usize = 160;

/// The period between a 0 and a 1, and the least difference between the two, in cycles.
const NOMINAL_CUT: f32 = 24.5;
const LEAST_STEP: f32 = 3.5;

/// Cycles of idle field needed around a command that has no other evidence, such as a reply.
const ISOLATION: usize = 300;

#[derive(Clone, Copy)]
enum Family {
    One(Hitag1),
    Two(Hitag2),
}

/// What the dialogue so far says about the next command.
#[derive(Clone, Copy)]
pub(super) struct Session {
    key: Option<[u8; 6]>,
    family: Option<Family>,
    timing: Timing,
}

impl Session {
    pub(super) fn new(key: Option<[u8; 6]>) -> Session {
        Session {
            key,
            family: None,
            timing: Timing::default(),
        }
    }

    /// The exchange that starts with `sequence`, if it is a HITAG command.
    pub(super) fn decode(&mut self, sequence: &GapSequence<'_>) -> Option<Exchange> {
        let gaps = sequence
            .gaps(LONGEST_FIELD, MAX_BITS + 1)
            .filter(|gaps| gaps.len() > 5)?;
        let (periods, last) = (periods(&gaps), *gaps.last()?);
        let gap = common_width(&gaps).filter(|&gap| gap < 18.0 && sequence.first.width() < 30.0)?;
        let is_framed =
            sequence.is_idle_before(LONGEST_FIELD as usize) && sequence.is_idle_after(last, 100);
        if !is_framed || periods.iter().any(|period| !(12.0..48.0).contains(period)) {
            return None;
        }
        let lengths = PulseLengths::of(&periods, NOMINAL_CUT, LEAST_STEP);
        let command = sequence.message(lengths.bits.clone(), lengths.doubtful, last.start);
        let is_expected = self.timing.is_recent(command.time);
        let is_isolated =
            sequence.is_idle_since_on(ISOLATION) && sequence.is_idle_after(last, ISOLATION);

        // Without its CRC, a HITAG µ command must not be mistakable for one that has a check.
        if let Some((micro, is_confirmed)) = micro_command(sequence, &periods, last.start, gap)
            && (is_confirmed || is_isolated && !hitag1::is_command(&command.bits))
        {
            return Some(Exchange::unanswered(micro));
        }

        let mut next = *self;
        let known = next.exchange(&command, &mut ReplyDemodulator { sequence, last });
        let mut exchange = match known {
            Some(exchange) if is_expected || is_isolated || exchange.has_valid_reply() => exchange,
            None if is_expected && self.family.is_some() => next.unknown(Sender::Reader, &command),
            None if is_isolated
                && periods.len() >= 32
                && gap < 12.0
                && lengths.has_both_lengths() =>
            {
                return Some(Exchange::unanswered(FrameBuilder::unknown(
                    Protocol::Raw,
                    Sender::Reader,
                    &command,
                )));
            }
            _ => return None,
        };
        let is_clipped = gaps.iter().any(|&gap| sequence.is_clipped(gap));
        next.timing
            .measure_exchange(&mut exchange, gap, is_clipped, lengths.means);
        *self = next;
        Some(exchange)
    }

    /// Makes sense of a command and its reply.
    pub(super) fn exchange(
        &mut self,
        command: &Message,
        tag: &mut dyn ReplySource,
    ) -> Option<Exchange> {
        if command.bits.len() == START_AUTH.len() {
            return self.start(command, tag);
        }
        let within = match &mut self.family {
            Some(Family::One(session)) => session.exchange(command, tag),
            Some(Family::Two(session)) => session.exchange(command, tag),
            None => None,
        };
        within.or_else(|| self.join(command, tag))
    }

    /// Bits that fit nowhere in the session, after which the place in a keystream is unknown.
    pub(super) fn unknown(&mut self, from: Sender, message: &Message) -> Exchange {
        let protocol = match &mut self.family {
            Some(Family::One(session)) => session.protocol,
            Some(Family::Two(session)) => {
                session.lose_keystream();
                Protocol::Hitag2
            }
            None => Protocol::Raw,
        };
        Exchange::unanswered(FrameBuilder::unknown(protocol, from, message))
    }

    fn start(&mut self, command: &Message, tag: &mut dyn ReplySource) -> Option<Exchange> {
        let mode = Mode::requested_by(msb_first(&command.bits))?;
        let earlier = match self.family {
            Some(Family::One(session)) => Some(session),
            _ => None,
        };
        let mut formats = vec![mode.uid_format(32)];
        if command.bits == START_AUTH {
            formats.splice(0..0, hitag2::formats(32));
        }
        let reply = tag.receive(&formats, REPLY_WAIT);
        let is_hitag2 = match &reply {
            Some(reply) => reply.format.coding != Coding::Anticollision,
            None => {
                command.bits == START_AUTH
                    && earlier.is_none_or(|tag| tag.protocol != Protocol::HitagS)
            }
        };
        let (family, exchange) = if is_hitag2 {
            let (session, exchange) = Hitag2::start(self.key, command, reply);
            (Family::Two(session), exchange)
        } else {
            let (session, exchange) = Hitag1::start(mode, earlier, command, reply);
            (Family::One(session), exchange)
        };
        self.family = Some(family);
        Some(exchange)
    }

    /// Picks up a session whose start was missed, at a command that carries its own check.
    fn join(&mut self, command: &Message, tag: &mut dyn ReplySource) -> Option<Exchange> {
        let (family, exchange) = if hitag1::is_command(&command.bits) {
            let mut session = Hitag1::mid_session();
            let exchange = session.exchange(command, tag)?;
            (Family::One(session), exchange)
        } else if hitag2::is_instruction(&command.bits) {
            let mut session = Hitag2::mid_session();
            let exchange = session.exchange(command, tag)?;
            (Family::Two(session), exchange)
        } else {
            return None;
        };
        self.family = Some(family);
        Some(exchange)
    }
}

/// The HITAG µ command that `periods` make, and whether its CRC confirms it.
fn micro_command(
    sequence: &GapSequence<'_>,
    periods: &[f32],
    end: f32,
    gap: f32,
) -> Option<(FrameBuilder, bool)> {
    // The start's code violation is a third length, so the others are measured without it.
    let (start, rest) = periods.split_first_chunk::<2>()?;
    let lengths = PulseLengths::from_cut(rest, start[0] + LEAST_STEP, NOMINAL_CUT, LEAST_STEP);
    let [zero, one] = [lengths.means[0]?, lengths.means[1]?];
    let mut bits = start
        .map(|period| u8::from(period > (zero + one) / 2.0))
        .to_vec();
    bits.extend(lengths.bits);
    let (mut command, is_confirmed) = micro::frame(&sequence.message(bits, lengths.doubtful, end))?;
    for (name, cycles) in [
        ("gap_cycles", gap),
        ("zero_cycles", zero),
        ("one_cycles", one),
    ] {
        command.measure(name, cycles);
    }
    Some((command, is_confirmed))
}
