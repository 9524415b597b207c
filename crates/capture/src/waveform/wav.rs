//! WAV, as sound cards, software radios and sigrok write it.
//!
//! Recorders that stream, or that were stopped, leave the lengths in the header wrong or unset.
//! The usual crates refuse those files and 64-bit floats, hence this reader.

use std::io::{self, Read};

use tagwire_core::{Channel, ChannelKind, SampleBlock, SampleRate, Samples};

use super::reader::{self, BLOCK_VALUES, Blocks, finite};
use crate::input::Input;
use crate::order::ByteOrder;
use crate::{Contents, Error};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

/// Streaming writers put 0, or a number of about 2 or 4 GiB, where the length belongs.
const UNSET_LENGTHS: [std::ops::RangeInclusive<u32>; 3] =
    [0..=0, 0x7FFF_F000..=0x8000_0000, 0xFFFF_FF00..=u32::MAX];

pub(crate) fn is_wav(head: &[u8]) -> bool {
    (head.starts_with(b"RIFF") || head.starts_with(b"RF64")) && head.get(8..12) == Some(b"WAVE")
}

/// Turns one channel of interleaved frames, given from its first sample on, into values.
type Convert = fn(&[u8], usize) -> Vec<f32>;

fn convert<const WIDTH: usize>(
    bytes: &[u8],
    stride: usize,
    value: impl Fn([u8; WIDTH]) -> f32,
) -> Vec<f32> {
    let samples = bytes.as_chunks().0.iter();
    match stride / WIDTH {
        1 => samples.map(|sample| value(*sample)).collect(),
        step => samples.step_by(step).map(|sample| value(*sample)).collect(),
    }
}

fn converter(encoding: u16, width: usize) -> Option<Convert> {
    const FULL: f32 = -(i32::MIN as f32);
    Some(match (encoding, width) {
        (PCM, 1) => {
            |bytes, stride| convert(bytes, stride, |[byte]| (f32::from(byte) - 128.0) / 128.0)
        }
        (PCM, 2) => |bytes, stride| {
            convert(bytes, stride, |word| {
                f32::from(i16::from_le_bytes(word)) / 32768.0
            })
        },
        (PCM, 3) => |bytes, stride| {
            convert(bytes, stride, |[a, b, c]| {
                i32::from_le_bytes([0, a, b, c]) as f32 / FULL
            })
        },
        (PCM, 4) => {
            |bytes, stride| convert(bytes, stride, |word| i32::from_le_bytes(word) as f32 / FULL)
        }
        (FLOAT, 4) => {
            |bytes, stride| convert(bytes, stride, |word| finite(f32::from_le_bytes(word)))
        }
        (FLOAT, 8) => |bytes, stride| {
            convert(
                bytes,
                stride,
                |word| finite(f64::from_le_bytes(word) as f32),
            )
        },
        _ => return None,
    })
}

struct Format {
    channels: usize,
    rate: u32,
    width: usize,
    convert: Convert,
}

impl Format {
    fn parse(chunk: &[u8]) -> Result<Format, Error> {
        let damaged = || Error::Invalid("the WAV file's format chunk is damaged".into());
        let word = |offset| ByteOrder::LITTLE.u16(chunk, offset).ok_or_else(damaged);
        let encoding = match word(0)? {
            EXTENSIBLE => word(24)?,
            encoding => encoding,
        };
        let channels = usize::from(word(2)?);
        let width = usize::from(word(12)?)
            .checked_div(channels)
            .ok_or_else(damaged)?;
        let convert = converter(encoding, width).ok_or_else(|| {
            Error::Invalid(format!("the WAV file has encoding {encoding} with {width}-byte samples; save it as PCM or float"))
        })?;
        let rate = ByteOrder::LITTLE.u32(chunk, 4).ok_or_else(damaged)?;
        Ok(Format {
            channels,
            rate,
            width,
            convert,
        })
    }
}

pub(crate) fn open_wav(mut input: Input) -> Result<Contents, Error> {
    let (format, length) = read_header(&mut input)?;
    let channel = |number: usize| Channel {
        name: number.to_string(),
        kind: ChannelKind::Analog,
    };
    let rate = match format.rate {
        0 => SampleRate::Unknown,
        rate => SampleRate::Hertz(rate.into()),
    };
    let info = reader::describe(rate, (1..=format.channels).map(channel).collect())?;
    let is_set = !UNSET_LENGTHS.iter().any(|unset| unset.contains(&length));
    let warnings = input.warnings.clone();
    let wav = Wav {
        input,
        format,
        left: is_set.then_some(length as usize),
        first: 0,
    };
    reader::open(info, wav, warnings)
}

/// Reads up to the samples, and gives their format and length.
fn read_header(input: &mut Input) -> Result<(Format, u32), Error> {
    let missing = |what| {
        Error::Invalid(format!(
            "the WAV file has no {what} chunk; it may be cut short"
        ))
    };
    let mut format = None;
    input.advance(12);
    loop {
        let head = input.peek(64)?;
        let length = ByteOrder::LITTLE
            .u32(head, 4)
            .ok_or_else(|| missing("data"))?;
        match &head[..4] {
            b"fmt " => format = Some(Format::parse(&head[8..])?),
            b"data" => {
                input.advance(8);
                return Ok((format.ok_or_else(|| missing("format"))?, length));
            }
            _ => {}
        }
        let padded = 8 + u64::from(length).next_multiple_of(2);
        io::copy(&mut input.by_ref().take(padded), &mut io::sink())?;
    }
}

struct Wav {
    input: Input,
    format: Format,
    /// Bytes of samples still to come, if the header says.
    left: Option<usize>,
    first: u64,
}

impl Blocks for Wav {
    fn next_block(&mut self) -> Result<Option<SampleBlock>, Error> {
        let Format {
            channels,
            width,
            convert,
            ..
        } = self.format;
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
        let channel = |index| Samples::Analog(convert(&frames[index * width..], stride));
        let block = SampleBlock {
            first: self.first,
            len: len as u32,
            channels: (0..channels).map(channel).collect(),
        };
        self.left = self.left.map(|left| left - len * stride);
        self.first += len as u64;
        Ok(Some(block))
    }
}
