//! Tells Wiegand messages from the pulses of serial lines, clocks and the air.

use std::ops::RangeInclusive;

use tagwire_spec::wiegand::{Check, Word, is_card_length};

use super::message::Message;

/// The lengths at which pulses are evidence of a card.
const CARD_BITS: RangeInclusive<usize> = 20..=256;
/// One wire's pulses are evidence if there are this many, over this many intervals.
const MIN_LONE_PULSES: usize = 5;
const LONE_SLOTS: RangeInclusive<usize> = 12..=64;
/// Where the bits are no evidence, the timing must be a usual reader's. A reader's gaps on the air
/// come faster, and clocks have a higher duty.
const USUAL_INTERVALS: RangeInclusive<f64> = 0.6e-3..=20e-3;
const USUAL_DUTY: f64 = 0.2;

/// True if two wires together carry a card.
pub(super) fn is_card(message: &Message) -> bool {
    let bits = message.bits();
    if !CARD_BITS.contains(&bits.len()) || !message.has_even_pulses() || is_periodic(&bits) {
        return false;
    }
    let is_mixed = message.changes() >= 4;
    let is_narrow = message.has_duty_below(1.0 / 3.0, message.interval);
    let is_on_grid = 8 * message.odd_intervals() <= bits.len();
    let is_steady = |time: f64| (0.4..=2.5).contains(&(time / message.interval));
    let fits = match Word::new(&bits).check() {
        Check::Valid | Check::Inverted if is_mixed => {
            is_on_grid || is_narrow && message.intervals().all(is_steady)
        }
        Check::Valid | Check::Inverted => is_narrow && message.odd_intervals() == 0,
        _ => is_on_grid && is_mixed && is_narrow && message.spikes <= 2,
    };
    fits && message.changes() > 0 && 8 * message.overlaps <= bits.len()
}

/// True if two wires carry keys, and nothing else but stray pulses.
pub(super) fn are_keys(messages: &[Message]) -> bool {
    let is_key = |message: &Message| {
        let bits = message.bits();
        let inverted: Vec<u8> = bits.iter().map(|bit| bit ^ 1).collect();
        Word::new(&bits)
            .key()
            .or(Word::new(&inverted).key())
            .is_some()
            && message.has_even_pulses()
            && message.has_duty_below(0.25, message.interval)
            && message.odd_intervals() + message.overlaps + message.spikes == 0
    };
    let mut words = messages.iter().filter(|message| message.pulses.len() > 1);
    words.clone().all(is_key) && words.any(|message| message.changes() > 0)
}

/// True if both wires carry every pulse of a card.
pub(super) fn is_shorted_card(message: &Message) -> bool {
    let count = message.pulses.len();
    // Whole bytes are what a clock sends.
    message.overlaps == count
        && is_card_length(count)
        && !count.is_multiple_of(8)
        && message.odd_intervals() == 0
        && has_usual_timing(message, message.interval)
}

/// True if one wire carries its half of a card: pulses on a grid, with irregular holes.
pub(super) fn is_half_a_card(message: &Message) -> bool {
    let shortest = message.intervals().fold(f64::INFINITY, f64::min);
    let single: Vec<f64> = (message.intervals().filter(|it| *it < 1.5 * shortest)).collect();
    let interval = single.iter().sum::<f64>() / single.len() as f64;
    if message.pulses.len() < MIN_LONE_PULSES
        || message.spikes > 0
        || !has_usual_timing(message, interval)
    {
        return false;
    }
    let mut slots = vec![1];
    for time in message.intervals() {
        let steps = (time / interval).round();
        let tolerance = (0.04 + 0.01 * steps) * interval + message.resolution;
        if (time - steps * interval).abs() > tolerance {
            return false;
        }
        slots.extend((1..steps as usize).map(|_| 0).chain([1]));
    }
    let holes = message.pulses.len() - 1 - single.len();
    holes >= 2 && LONE_SLOTS.contains(&slots.len()) && !is_periodic(&slots)
}

fn has_usual_timing(message: &Message, interval: f64) -> bool {
    message.has_even_pulses()
        && USUAL_INTERVALS.contains(&interval)
        && message.has_duty_below(USUAL_DUTY, interval)
}

/// True if a pattern repeats throughout, as that of a clock or a scanned matrix does.
fn is_periodic(bits: &[u8]) -> bool {
    (1..=2 * bits.len() / 5).any(|period| bits[period..] == bits[..bits.len() - period])
}
