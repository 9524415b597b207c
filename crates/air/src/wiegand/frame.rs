//! From a message's pulses to a frame, with what is wrong with it.

use std::ops::RangeInclusive;

use tagwire_core::{
    Action, Code, Direction, Field, Frame, Protocol, Role, Sender, Severity, SourceId, Span, Time,
    Value, Wire,
};
use tagwire_spec::wiegand::{Check, Word, is_card_length};

use super::message::{MAX_WIDTH, Message};

const CARD: &str = "card";
const KEY: &str = "key";
/// Too few bits for a card, and no key.
const FRAGMENT: &str = "fragment";
/// The names of its frames.
pub const FRAME_NAMES: &[&str] = &[CARD, KEY, FRAGMENT];
pub(crate) const FIELD_NAMES: &[&str] = &["keypress", "pulse_us", "interval_us"];

/// A shorter message may be part of a PIN.
const MIN_CARD_BITS: usize = 24;
/// The limits of the SIA's standard, in seconds.
const WIDTHS: RangeInclusive<f64> = 20e-6..=100e-6;
const INTERVALS: RangeInclusive<f64> = 200e-6..=20e-3;
/// Common readers exceed the standard's width, and controllers take that up to about here.
const MAX_USUAL_WIDTH: f64 = 1e-3;

/// Makes the frames of one reader.
pub(super) struct Framer {
    source: SourceId,
    /// The names of the channels of D0 and D1; `None` for a wire that has shown no pulse.
    names: [Option<String>; 2],
    /// The length of the last card whose parity held.
    card_bits: Option<usize>,
    /// True if the last card with parity came inverted, as the keys then do.
    is_swapped: bool,
}

/// Why the bits of a message cannot be trusted.
type Damage = (Code, Severity, String);

impl Framer {
    pub(super) fn new(channel: usize, names: [Option<String>; 2]) -> Framer {
        Framer {
            source: SourceId(channel as u16),
            names,
            card_bits: None,
            is_swapped: false,
        }
    }

    /// `end` is that of the recording, once it is known.
    pub(super) fn frame(&mut self, message: &Message, end: Option<f64>) -> Frame {
        let bits = message.bits();
        let (word, is_card) = (Word::new(&bits), bits.len() >= MIN_CARD_BITS);
        let damage = (self.wiring_fault(message))
            .or_else(|| cut(message, word, end))
            .or_else(|| self.word_fault(message, &bits));
        let key = word.key().filter(|_| damage.is_none());
        let name = match key {
            Some(_) => KEY,
            None if is_card => CARD,
            None => FRAGMENT,
        };
        let wire = Wire::Bits(bits.clone());
        let mut frame = Frame {
            time: Some(Time::from_seconds(message.start())),
            end: Some(Time::from_seconds(message.end())),
            recorded_as: Direction::Reader,
            source: self.source,
            role: Role::Report,
            ..Frame::new(Protocol::Wiegand, name, Sender::Reader, wire)
        };
        if is_card {
            frame.action = Action::Identify;
            frame.fields = match damage {
                None => word.fields(0),
                Some(_) => word.unverified_fields(0),
            };
        } else {
            frame.secret.mark(0..bits.len());
            if let Some(key) = key {
                let span = Span::bits(0, bits.len());
                frame.push_secret(Field::new("keypress", Value::text(key.to_string()), span));
            }
            let count = Value::Number(bits.len() as i64);
            (frame.fields).push(Field::new("bit_count", count, Span::NONE));
        }
        for (name, time) in [
            ("pulse_us", message.width),
            ("interval_us", message.interval),
        ] {
            let value = Value::Real((time * 1e7).round() / 10.0);
            (frame.fields).extend((time > 0.0).then(|| Field::detail(name, value, Span::NONE)));
        }
        // The timing of a broken wire says nothing about the reader's.
        let is_timed = !matches!(damage, Some((Code::DeadWire | Code::ShortedWires, ..)));
        if let Some((code, severity, text)) = damage {
            frame.raise(code, severity, text);
        }
        if let Some((severity, text)) = timing_fault(message).filter(|_| is_timed) {
            frame.raise(Code::WiegandTiming, severity, text);
        }
        frame
    }

    fn name(&self, bit: u8) -> &str {
        self.names[usize::from(bit)].as_deref().unwrap_or_default()
    }

    fn wiring_fault(&self, message: &Message) -> Option<Damage> {
        let held = message.pulses.iter().find(|it| it.width() > MAX_WIDTH);
        let has_holes = message.changes() == 0 && message.odd_intervals() > 0;
        let (code, text) = if let Some(held) = held {
            let (name, millis) = (self.name(held.bit), held.width() * 1e3);
            let text = format!(
                "expected short pulses, but channel {name} was held for {millis:.0} ms or more"
            );
            (Code::DeadWire, text)
        } else if message.overlaps > 0 {
            let (both, all) = (message.overlaps, message.pulses.len());
            let text = format!("expected each pulse on one wire, but {both} of {all} are on both");
            (Code::ShortedWires, text)
        } else if has_holes || self.names.contains(&None) {
            let name = self.name(message.pulses.first()?.bit);
            let text = format!("expected pulses on two wires, but only channel {name} has any");
            (Code::DeadWire, text)
        } else {
            return None;
        };
        Some((code, Severity::Error, text))
    }

    fn word_fault(&mut self, message: &Message, bits: &[u8]) -> Option<Damage> {
        let (word, count) = (Word::new(bits), bits.len());
        let error = |code, text| Some((code, Severity::Error, text));
        let bad_length = |severity, text| Some((Code::BadLength, severity, text));
        let is_valid = |bits| Word::new(bits).check() == Check::Valid;
        let (first, second) = bits.split_at(count / 2);
        let lost_from = self.card_bits.filter(|usual| usual.abs_diff(count) <= 2);
        match word.check() {
            Check::Valid => {
                (self.card_bits, self.is_swapped) = (Some(count), false);
                None
            }
            Check::Inverted => {
                // Two flipped bits look the same, and wires do not change places between cards.
                self.is_swapped = self.card_bits.is_none();
                match self.is_swapped {
                    true => error(Code::SwappedWires, self.swapped("the parity holds only")),
                    false => error(Code::BadChecksum, bad_parity(count)),
                }
            }
            Check::Failed => error(Code::BadChecksum, bad_parity(count)),
            _ if self.is_swapped => error(
                Code::SwappedWires,
                self.swapped("the last card's parity held only"),
            ),
            _ if is_valid(first) && is_valid(second) => bad_length(
                Severity::Error,
                "expected a pause between two cards, but they ran together".to_owned(),
            ),
            _ if message.odd_intervals() > 0 => bad_length(
                Severity::Error,
                format!("{count} bits came at uneven intervals, so pulses were lost or added"),
            ),
            _ if word.key().is_some() => None,
            _ if count < MIN_CARD_BITS => bad_length(
                Severity::Warning,
                format!("expected a card or a key, but a word of length {count} is neither"),
            ),
            _ if lost_from.is_some() => bad_length(
                Severity::Error,
                format!("expected {} bits as before, but got {count}", lost_from?),
            ),
            _ if is_card_length(count - 1) || is_card_length(count + 1) => bad_length(
                Severity::Note,
                format!("{count} bits are the site's own format, or a pulse was lost or added"),
            ),
            _ => None,
        }
    }

    fn swapped(&self, evidence: &str) -> String {
        let (zero, one) = (self.name(0), self.name(1));
        format!("{evidence} with the zeros on channel {one} and the ones on channel {zero}")
    }
}

fn bad_parity(count: usize) -> String {
    format!("the parity fits no known format of {count} bits")
}

/// The damage of a message that may go on beyond the recording's start or `end`.
fn cut(message: &Message, word: Word, end: Option<f64>) -> Option<Damage> {
    let margin = 1.5 * message.interval;
    let is_at_edge = message.start() < margin || end.is_some_and(|it| it - message.end() < margin);
    let text = "the recording may have cut this message";
    (is_at_edge && !matches!(word.check(), Check::Valid | Check::Inverted))
        .then(|| (Code::Truncated, Severity::Note, text.to_owned()))
}

/// The worst that is wrong with the timing.
fn timing_fault(message: &Message) -> Option<(Severity, String)> {
    let (width, interval, spikes) = (message.width, message.interval, message.spikes);
    // Only what the sample rate can show counts.
    let is_outside = |time: f64, limits: RangeInclusive<f64>| {
        let error = 1.01 * message.resolution;
        time + error < *limits.start() || time - error > *limits.end()
    };
    let wrong_width = || {
        let micros = width * 1e6;
        format!("expected pulses of 20 to 100 us, but they last {micros:.0} us")
    };
    Some(if is_outside(width, *WIDTHS.start()..=MAX_USUAL_WIDTH) {
        (Severity::Warning, wrong_width())
    } else if interval > 0.0 && is_outside(interval, INTERVALS) {
        let millis = interval * 1e3;
        let text =
            format!("expected a pulse every 0.2 to 20 ms, but one comes every {millis:.2} ms");
        (Severity::Warning, text)
    } else if spikes > 0 {
        let text = format!("spikes that a controller may count as bits were left out: {spikes}");
        (Severity::Warning, text)
    } else if is_outside(width, WIDTHS) {
        (Severity::Note, wrong_width())
    } else {
        return None;
    })
}
