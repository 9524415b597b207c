//! The `.ask.raw` and `.psk.raw` files of a Flipper Zero, which time a comparator's pulses.
//!
//! After the header come blocks: a length, and pairs of LEB128 numbers. A pair is the microseconds
//! for which the output was high, and those from its rise to the next.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use tagwire_core::{Channel, ChannelKind, SampleBlock, SampleRate};

use super::reader::{self, Blocks};
use super::timeline::{Timeline, transition_sample};
use crate::capture::Recognised;
use crate::input::Input;
use crate::order::ByteOrder;
use crate::{Error, limits};

/// The magic, the version, the drive's frequency and duty cycle, and the largest block's length.
const HEADER: usize = 20;

/// Pulses are sampled once in each cycle of the field.
const RATE: f64 = 125e3;

/// For PSK the coil is driven at half the field's frequency, which mixes a tag's subcarrier down:
/// the comparator's level is then the subcarrier's phase.
const PSK_DRIVE: std::ops::Range<f32> = 55e3..70e3;

/// The bit of nearly every PSK card, RF/32, in microseconds.
const PSK_BIT: f64 = 256.0;

/// Microseconds after which a level is no tag's bits, so that no subcarrier is drawn for it.
const LONGEST_PHASE: u64 = 50_000;

pub(crate) fn is_flipper_raw(head: &[u8]) -> bool {
    head.starts_with(b"RIFL")
}

pub(crate) fn open_flipper_raw(mut input: Input) -> Recognised {
    let header = input.peek(HEADER)?;
    let word = |offset| ByteOrder::LITTLE.u32(header, offset);
    let (Some(version), Some(drive), Some(_)) = (word(4), word(8), word(16)) else {
        let problem = "this Flipper Zero raw file is cut short within its header";
        return Err(Error::Invalid(problem.into()));
    };
    if version != 1 {
        return Err(Error::Invalid(format!(
            "this is a Flipper Zero raw file of version {version}, and only version 1 is known"
        )));
    }
    input.advance(HEADER);
    let is_psk = PSK_DRIVE.contains(&f32::from_bits(drive));
    let (kind, names): (_, &[&str]) = match is_psk {
        true => ("Flipper Zero PSK pulses", &["subcarrier", "comparator"]),
        false => ("Flipper Zero ASK pulses", &["comparator"]),
    };
    let channel = |name: &&str| Channel {
        name: (*name).to_owned(),
        kind: ChannelKind::Logic,
    };
    let channels = names.iter().map(channel).collect();
    let info = reader::describe(SampleRate::PerCarrierCycle, channels)?;
    let warnings = input.warnings.clone();
    let mut pulses = Pulses {
        input,
        is_psk,
        timeline: Timeline::new(&info.channels),
        levels: VecDeque::new(),
        micros: 0,
    };
    while pulses.levels.is_empty() && pulses.read_pulses()? {}
    Ok((kind, reader::open(info, pulses, warnings)?))
}

struct Pulses {
    input: Input,
    is_psk: bool,
    timeline: Timeline,
    /// The levels that are read and not yet drawn.
    levels: VecDeque<Level>,
    /// The end of the last of them.
    micros: u64,
}

#[derive(Clone, Copy)]
struct Level {
    is_high: bool,
    /// The sample at which it ends.
    end: u64,
    has_subcarrier: bool,
}

impl Pulses {
    /// Reads the pulses of one block. False at the end.
    fn read_pulses(&mut self) -> Result<bool, Error> {
        let (place, warnings) = (self.input.position(), self.input.warnings.clone());
        let head = self.input.peek(4)?;
        let Some(length) = ByteOrder::LITTLE.u32(head, 0).map(|it| it as usize) else {
            if !head.is_empty() {
                warnings.cut_short(&format!("at byte {place}"));
            }
            return Ok(false);
        };
        if length > limits::BLOCK {
            warnings.unreadable_rest(&format!("the block at byte {place} is damaged"));
            return Ok(false);
        }
        let there = self.input.peek(4 + length)?.len().min(4 + length);
        if there < 4 + length {
            warnings.cut_short(&format!("in the block at byte {place}"));
        }
        let numbers = numbers(&self.input.advance(there)[4..]);
        let pairs = numbers.as_chunks().0;
        let skew = if self.is_psk { skew(pairs) } else { 0 };
        for &[high, period] in pairs {
            // Noise gives pulses that outlast their period; only the time of those is kept.
            let high = if high < period {
                high.saturating_add_signed(-skew).min(period)
            } else {
                0
            };
            self.add_level(true, high)?;
            self.add_level(false, period - high)?;
        }
        Ok(true)
    }

    fn add_level(&mut self, is_high: bool, micros: u64) -> Result<(), Error> {
        self.micros += micros;
        self.levels.push_back(Level {
            is_high,
            end: transition_sample(self.micros as f64 / 1e6, RATE)?,
            has_subcarrier: self.is_psk && micros < LONGEST_PHASE,
        });
        Ok(())
    }
}

/// The LEB128 numbers in `bytes`, each cut to 32 bits.
fn numbers(bytes: &[u8]) -> Vec<u64> {
    let number = |digits: &[u8]| {
        let highest_first = digits.iter().rev();
        u64::from(highest_first.fold(0_u32, |sum, byte| sum << 7 | u32::from(byte & 0x7F)))
    };
    let each = bytes.split_inclusive(|byte| *byte < 0x80);
    each.filter(|digits| digits.last() < Some(&0x80))
        .map(number)
        .collect()
}

/// The microseconds by which pulses are too long, if their periods are whole PSK bits. The mixer's
/// phase can shorten each pulse by up to half a bit.
fn skew(pairs: &[[u64; 2]]) -> i64 {
    let mean_phasor = |index: usize| {
        let angles = pairs.iter().map(|pair| pair[index] as f64 / PSK_BIT * TAU);
        let (x, y) = angles.fold((0.0, 0.0), |(x, y), it| (x + it.cos(), y + it.sin()));
        (x / pairs.len() as f64, y / pairs.len() as f64)
    };
    let ((x, y), (on_grid, _)) = (mean_phasor(0), mean_phasor(1));
    let is_bits = pairs
        .iter()
        .filter(|it| it[1] as f64 > 1.5 * PSK_BIT)
        .count()
        * 2
        > pairs.len();
    if !(is_bits && on_grid > 0.6 && x.hypot(y) > 0.6) {
        return 0;
    }
    match y.atan2(x) / TAU {
        share if share > 0.4 => ((share - 1.0) * PSK_BIT) as i64,
        share => (share * PSK_BIT) as i64,
    }
}

impl Blocks for Pulses {
    fn next_block(&mut self) -> Result<Option<SampleBlock>, Error> {
        loop {
            let Some(&level) = self.levels.front() else {
                match self.read_pulses()? {
                    true => continue,
                    false => return Ok(self.timeline.take_block()),
                }
            };
            let now = self.timeline.now();
            if now >= level.end {
                self.levels.pop_front();
                continue;
            }
            let value = |is_high| f32::from(u8::from(is_high));
            self.timeline.levels.fill(value(level.is_high));
            let mut end = level.end;
            if level.has_subcarrier {
                // The decoder is given what was on the air, so the subcarrier is put back.
                self.timeline.levels[0] = value(level.is_high ^ (now % 2 == 1));
                end = now + 1;
            }
            if let Some(block) = self.timeline.hold_until(end) {
                return Ok(Some(block));
            }
        }
    }

    fn advice(&self) -> Option<String> {
        let what = match self.levels.is_empty() {
            true => "the Flipper Zero recorded not a single pulse",
            false => "the Flipper Zero's pulses are noise, or too broken to read",
        };
        let other = match self.is_psk {
            true => "Most tags show only in the .ask.raw file",
            false => "Indala, Keri, NexWatch and IDTECK cards show only in the .psk.raw file",
        };
        Some(format!(
            "{what}. {other}; a HITAG, which waits to be asked, and a 13.56 MHz card show in neither"
        ))
    }
}
