//! What the EM4305 and EM4x50 downlinks share: a 0 is a gap, and a 1 is a bit's time without one.

use nom::Parser;
use nom::bytes::complete::take;
use tagwire_core::parse::{BitInput, Parsed};
use tagwire_core::{Code, Span};

use super::builder::{FrameBuilder, hex_word};
use super::gaps::{Gap, GapSequence, common_width};
use super::message::Message;
use crate::bits::parse_all;
use crate::em_word;

/// Parity breaks every longer run of 1s.
const MAX_ONES: f32 = 18.0;

/// How far from its place a gap may be, as a share of a 1.
const TOLERANCE: f32 = 0.27;

/// No command is longer.
const MAX_BITS: usize = 80;

/// A word's data, unless its parity fails, and the place of the whole word.
pub(super) type Word = (Option<u32>, Span);

pub(super) fn word(input: BitInput) -> Parsed<BitInput, Word> {
    let word = |bits: BitInput| (em_word::parse(bits).map(|data| data.0), bits.span());
    take(em_word::BITS).map(word).parse(input)
}

impl FrameBuilder {
    /// Records whether the word's parity holds, and gives its data.
    pub(super) fn check_em_word(&mut self, (data, span): Word) -> (u32, Span) {
        self.check(data.is_some(), "the word's parity does not hold");
        (data.unwrap_or(0), span)
    }

    pub(super) fn put_em_password(&mut self, (password, span): (u32, Span)) {
        self.put_secret("password", hex_word(password), span);
        if password == 0 {
            self.warn(Code::FactorySecret, "the password is the factory one");
        }
    }
}

/// Reads a command's bits as far as its parser asks for them.
pub(super) struct Pulses<'a> {
    sequence: &'a GapSequence<'a>,
    gaps: Vec<Gap>,
    last: Gap,
    /// From gap to gap where no 1 lies between them.
    zero: f32,
    one: f32,
    bits: Vec<u8>,
}

impl<'a> Pulses<'a> {
    /// Starts after the second gap, with the 0s that the first two stand for.
    pub(super) fn new(
        sequence: &'a GapSequence<'a>,
        second: Gap,
        zero: f32,
        one: f32,
        zeros: usize,
    ) -> Pulses<'a> {
        Pulses {
            sequence,
            gaps: vec![sequence.first, second],
            last: second,
            zero,
            one,
            bits: vec![0; zeros],
        }
    }

    /// Reads on until there are at least `len` bits.
    fn read_to(&mut self, len: usize) -> Option<()> {
        while self.bits.len() < len {
            let gap = self
                .sequence
                .after(self.last, self.zero + MAX_ONES * self.one)?;
            let beyond = gap.end - self.last.end - self.zero;
            let ones = (beyond / self.one).round().max(0.0);
            let miss = beyond - ones * self.one;
            if miss.abs() > TOLERANCE * self.one + 0.03 * beyond {
                return None;
            }
            // The recorder's clock may be off, which would add up over a long run of 1s.
            match ones > 0.0 {
                true => self.one += 0.2 * miss / (ones + 1.0),
                false => self.zero += 0.25 * miss,
            }
            self.bits
                .extend(std::iter::repeat_n(1, ones as usize).chain([0]));
            self.gaps.push(gap);
            self.last = gap;
        }
        Some(())
    }

    /// The command that `parser` reads, with its bits, its last gap and the gaps' width. Its first
    /// `code_bits` must tell the parser how long it is.
    pub(super) fn parse<T>(
        mut self,
        code_bits: usize,
        parser: fn(BitInput) -> Parsed<BitInput, T>,
    ) -> Option<(T, Message, Gap, f32)> {
        self.read_to(code_bits)?;
        let padded = [&self.bits[..], &[0; MAX_BITS]].concat();
        let len = parser(BitInput::new(&padded)).ok()?.0.offset();
        let (message, last, width) = self.end(len)?;
        Some((parse_all(&message.bits, parser)?, message, last, width))
    }

    /// The command, if it ends after exactly `len` bits, with its last gap and the gaps' width.
    fn end(mut self, len: usize) -> Option<(Message, Gap, f32)> {
        self.read_to(len - 1)?;
        // A last 1 has no gap to show for it.
        if self.bits.len() < len && self.sequence.is_idle_after(self.last, self.zero as usize) {
            self.bits.push(1);
        }
        self.read_to(len)?;
        let is_over = self.bits.len() == len
            && self
                .sequence
                .is_idle_after(self.last, (self.zero + self.one) as usize);
        let width = common_width(&self.gaps).filter(|_| is_over)?;
        let ones = self.bits.iter().rev().take_while(|&&bit| bit == 1).count();
        let end = self.last.end + ones as f32 * self.one;
        Some((self.sequence.message(self.bits, 0, end), self.last, width))
    }
}
