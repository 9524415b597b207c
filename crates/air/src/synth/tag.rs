//! What each kind of tag puts on the air.

use std::iter::repeat_n;
use std::str::FromStr;

use tagwire_core::Protocol;
use tagwire_core::text::parse_hex;

use super::{Error, FIELD, LOADED};
use crate::Modulation::{self, *};
use crate::bits::to_msb_first;
use crate::rtf;
use crate::ttf::{em4x50, em4100, fdx_b, pcf793x, tiris, trovan};

/// The kinds of tag that can be made, each with what it takes as its ID.
pub const KINDS: [(&str, &str); 15] = [
    ("em4100", "10 hex digits"),
    (
        "fdx-b",
        "15 decimal digits: 3 of country, and a number up to 274877906943",
    ),
    ("tiris", "16 hex digits"),
    ("tiris-rw", "16 hex digits"),
    ("tiris-multipage", "16 hex digits"),
    ("trovan", "10 hex digits, up to 7FFFFFFFFF"),
    ("em4x50", "1 to 34 words of 8 hex digits"),
    ("pcf793x", "32 hex digits"),
    ("raw", "1 to 256 bytes in hex"),
    ("hitag2", "8 hex digits"),
    ("hitag1", "8 hex digits"),
    ("hitag-s", "8 hex digits"),
    ("em4305", "8 hex digits"),
    ("t55xx", "8 hex digits, which are written to it"),
    ("em4x50-write", "8 hex digits, which are written to it"),
];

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
        let (kind, id) = text.split_once(':').ok_or(Error::Kind)?;
        let (kind, form) = KINDS
            .into_iter()
            .find(|known| known.0.eq_ignore_ascii_case(kind))
            .ok_or(Error::Kind)?;
        message(kind, &id.replace([' ', '-', '_', ':'], ""))
            .map(Tag)
            .ok_or(Error::Id { kind, form })
    }
}

fn message(kind: &str, id: &str) -> Option<Message> {
    let repeating = |bits, modulation, clock| Message::Bits {
        bits,
        modulation,
        clock,
        is_free: matches!(kind, "em4100" | "raw"),
    };
    if kind == "fdx-b" {
        return Some(repeating(fdx_b::emit(id)?, DifferentialBiphase, 32));
    }
    let id = parse_hex(id).filter(|bytes| (1..=256).contains(&bytes.len()))?;
    let bits = || {
        id.iter()
            .flat_map(|&byte| to_msb_first(byte.into(), 8))
            .collect::<Vec<u8>>()
    };
    let tones = |kind| Some(Message::Made(Emission::Tones(tiris::emit(kind, &id)?)));
    let talk = |protocol| {
        let envelope = rtf::synthesise(protocol, &id)?
            .into_iter()
            .flat_map(|level| [level; 2]);
        Some(Message::Made(Emission::Once(envelope.collect())))
    };
    match kind {
        "em4100" => Some(repeating(em4100::emit(&id)?, Manchester, 64)),
        "trovan" => Some(repeating(trovan::emit(&id)?, Psk1, 16)),
        "raw" => Some(repeating(bits(), Manchester, 64)),
        "em4x50" => Some(repeating(em4x50::emit(&id)?, Nrz, 32)),
        "pcf793x" => (id.len() == 16).then(|| repeating(pit_chips(&bits()), Nrz, 32)),
        "tiris" => tones(tiris::Kind::ReadOnly),
        "tiris-rw" => tones(tiris::Kind::ReadWrite),
        "tiris-multipage" => tones(tiris::Kind::Multipage),
        "em4x50-write" => talk(Protocol::Em4x50),
        _ => talk(Protocol::from_name(kind)?),
    }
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
    if crate::ttf::repeating::is_differential(modulation) && halves.last() == Some(&1) {
        halves = chips(&bits.repeat(2), modulation);
    }
    let periods = match modulation {
        Fsk1 => Some([5.0, 8.0]),
        Fsk1a => Some([8.0, 5.0]),
        Fsk2 => Some([10.0, 8.0]),
        Fsk2a | Fsk => Some([8.0, 10.0]),
        _ => None,
    };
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
