//! What each kind of tag puts on the air.

use std::iter::repeat_n;
use std::str::FromStr;

use tagwire_core::Protocol;
use tagwire_core::bitfield::word_of;
use tagwire_spec::{TagId, TagIdError};

use super::error::Error;
use crate::Modulation::{self, *};
use crate::bits::to_msb_first;
use crate::rtf::{self, FIELD, LOADED};
use crate::ttf::{em4x50, pcf793x, tiris};

/// A tag to make the signal of, parsed from `KIND:ID`.
#[derive(Clone, Debug)]
pub struct Tag(Message);

#[derive(Clone, Debug)]
enum Message {
    /// Bits that repeat, in the usual modulation and clock unless `is_free` to have others.
    Bits {
        bits: Vec<u8>,
        modulation: Modulation,
        clock: u32,
        is_free: bool,
    },
    Made(Emission),
}

/// A signal before it is sampled. An envelope has two samples for each carrier cycle.
#[derive(Clone, Debug)]
pub(super) enum Emission {
    /// An envelope that repeats without a pause.
    Cycle(Vec<f32>),
    /// The envelope of a dialogue.
    Once(Vec<f32>),
    /// A half-duplex tag's bits.
    Tones(Vec<u8>),
}

impl FromStr for Tag {
    type Err = Error;

    fn from_str(text: &str) -> Result<Tag, Error> {
        let id: TagId = text.parse()?;
        Ok(Tag(message(&id).ok_or(TagIdError::Id(id.kind))?))
    }
}

fn message(id: &TagId) -> Option<Message> {
    let repeating = |bits, modulation, clock, is_free| Message::Bits {
        bits,
        modulation,
        clock,
        is_free,
    };
    if let Some(format) = id.format() {
        let (bits, is_free) = (format.emit(&id.bytes)?, format.clocks.len() > 1);
        return Some(repeating(
            bits,
            format.modulations[0],
            format.clocks[0],
            is_free,
        ));
    }
    let bits = || {
        id.bytes
            .iter()
            .flat_map(|&byte| to_msb_first(byte.into(), 8))
            .collect::<Vec<u8>>()
    };
    let tones = |kind| Message::Made(Emission::Tones(tiris::emit(kind, word_of(&id.bytes))));
    Some(match (id.kind, id.protocol) {
        (_, Protocol::Raw) => repeating(bits(), Manchester, 64, true),
        (_, Protocol::Pcf793x) => repeating(pit_chips(&bits()), Nrz, 32, false),
        ("em4x50", _) => repeating(em4x50::emit(&id.bytes), Nrz, 32, false),
        ("tiris-rw", _) => tones(tiris::Kind::ReadWrite),
        ("tiris-multipage", _) => tones(tiris::Kind::Multipage),
        (_, Protocol::Tiris) => tones(tiris::Kind::ReadOnly),
        (_, protocol) => {
            let envelope = rtf::synthesise(protocol, &id.bytes)?.into_iter();
            Message::Made(Emission::Once(
                envelope.flat_map(|level| [level; 2]).collect(),
            ))
        }
    })
}

/// The half bits of a program mode check and a block.
fn pit_chips(bits: &[u8]) -> Vec<u8> {
    let check = pcf793x::CHECK_RUNS
        .into_iter()
        .zip([0, 1, 0])
        .flat_map(|(len, level)| repeat_n(level, len));
    check.chain(chips(bits, DifferentialBiphase)).collect()
}

impl Tag {
    pub(super) fn emit(
        &self,
        other: Option<Modulation>,
        other_clock: Option<u32>,
    ) -> Result<Emission, Error> {
        let is_changed = other.is_some() || other_clock.is_some();
        match &self.0 {
            Message::Bits {
                bits,
                modulation,
                clock,
                is_free,
            } if *is_free || !is_changed => {
                let clock = other_clock.unwrap_or(*clock).clamp(2, 256) as usize;
                Ok(Emission::Cycle(modulate(
                    bits,
                    other.unwrap_or(*modulation),
                    clock,
                )))
            }
            Message::Made(emission) if !is_changed => Ok(emission.clone()),
            _ => Err(Error::Fixed),
        }
    }
}

/// The two halves of each bit, as levels or as phases, from a low level on.
fn chips(bits: &[u8], modulation: Modulation) -> Vec<u8> {
    let mut level = 0;
    let halves = bits.iter().flat_map(|&bit| {
        let pair = match modulation {
            Manchester => [bit, 1 - bit],
            Biphase => [1 - level, (1 - level) ^ bit],
            DifferentialBiphase => [1 - level, level ^ bit],
            Psk2 => [level ^ bit; 2],
            _ => [bit; 2],
        };
        level = pair[1];
        pair
    });
    halves.collect()
}

/// The envelope of `bits`, as often as it takes to end at the level that it began with.
fn modulate(bits: &[u8], modulation: Modulation, clock: usize) -> Vec<f32> {
    let mut halves = chips(bits, modulation);
    if modulation.is_differential() && halves.last() == Some(&1) {
        halves = chips(&bits.repeat(2), modulation);
    }
    let periods = modulation
        .tone_periods()
        .map(|periods| periods.map(f64::from));
    let mut turns = 0.0_f64;
    let samples = halves
        .into_iter()
        .flat_map(|half| repeat_n(half, clock))
        .enumerate();
    let levels = samples.map(|(at, half)| match (periods, modulation) {
        (Some(periods), _) => {
            turns += 0.5 / periods[usize::from(half)];
            turns.fract() < 0.5
        }
        (None, Psk1 | Psk2) => (at / 2 % 2 == 0) == (half == 1),
        (None, _) => half == 1,
    });
    levels
        .map(|is_high| if is_high { FIELD } else { LOADED })
        .collect()
}
