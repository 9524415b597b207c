//! Samples of a fixed width, with their channels interleaved.

use tagwire_core::{SampleBlock, Samples};

use super::reader::{BLOCK_VALUES, Blocks, finite};
use crate::Error;
use crate::input::Input;

/// How a sample is stored. All are little-endian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    U8,
    S8,
    U16,
    S16,
    S24,
    S32,
    F32,
    F64,
}

impl Encoding {
    /// The bytes in a sample.
    pub(super) fn width(self) -> usize {
        match self {
            Encoding::U8 | Encoding::S8 => 1,
            Encoding::U16 | Encoding::S16 => 2,
            Encoding::S24 => 3,
            Encoding::S32 | Encoding::F32 => 4,
            Encoding::F64 => 8,
        }
    }

    /// The values of every `step`th sample of `bytes`. Whole numbers are scaled to ±1.
    pub(super) fn convert(self, bytes: &[u8], step: usize) -> Vec<f32> {
        const FULL: f32 = -(i32::MIN as f32);
        match self {
            Encoding::U8 => convert(bytes, step, |[byte]| (f32::from(byte) - 128.0) / 128.0),
            Encoding::S8 => convert(bytes, step, |[byte]| f32::from(byte as i8) / 128.0),
            Encoding::U16 => convert(bytes, step, |word| {
                f32::from(u16::from_le_bytes(word)) / 32768.0 - 1.0
            }),
            Encoding::S16 => convert(bytes, step, |word| {
                f32::from(i16::from_le_bytes(word)) / 32768.0
            }),
            Encoding::S24 => convert(bytes, step, |[a, b, c]| {
                i32::from_le_bytes([0, a, b, c]) as f32 / FULL
            }),
            Encoding::S32 => convert(bytes, step, |word| i32::from_le_bytes(word) as f32 / FULL),
            Encoding::F32 => convert(bytes, step, |word| finite(f32::from_le_bytes(word))),
            Encoding::F64 => convert(bytes, step, |word| finite(f64::from_le_bytes(word) as f32)),
        }
    }
}

fn convert<const WIDTH: usize>(
    bytes: &[u8],
    step: usize,
    value: impl Fn([u8; WIDTH]) -> f32,
) -> Vec<f32> {
    let samples = bytes.as_chunks().0.iter();
    match step {
        1 => samples.map(|sample| value(*sample)).collect(),
        step => samples.step_by(step).map(|sample| value(*sample)).collect(),
    }
}

pub(super) struct Interleaved {
    input: Input,
    encoding: Encoding,
    channels: usize,
    /// Bytes of samples still to come, if a header says.
    left: Option<usize>,
    first: u64,
    pub(super) advice: Option<String>,
}

impl Interleaved {
    pub(super) fn new(
        input: Input,
        encoding: Encoding,
        channels: usize,
        length: Option<usize>,
    ) -> Interleaved {
        Interleaved {
            input,
            encoding,
            channels,
            left: length,
            first: 0,
            advice: None,
        }
    }
}

impl Blocks for Interleaved {
    fn next_block(&mut self) -> Result<Option<SampleBlock>, Error> {
        let (encoding, channels, width) = (self.encoding, self.channels, self.encoding.width());
        let stride = channels * width;
        let wanted = (BLOCK_VALUES / channels * stride).min(self.left.unwrap_or(usize::MAX));
        let there = self.input.peek(wanted)?.len().min(wanted);
        let len = there / stride;
        if len == 0 {
            if self.left.map_or(there > 0, |left| left >= stride) {
                self.input
                    .warnings
                    .cut_short(&format!("after sample {}", self.first));
            }
            return Ok(None);
        }
        let frames = self.input.advance(len * stride);
        let channel = |index| Samples::Analog(encoding.convert(&frames[index * width..], channels));
        let block = SampleBlock {
            first: self.first,
            len: len as u32,
            channels: (0..channels).map(channel).collect(),
        };
        self.left = self.left.map(|left| left - len * stride);
        self.first += len as u64;
        Ok(Some(block))
    }

    fn advice(&self) -> Option<String> {
        self.advice.clone()
    }
}
