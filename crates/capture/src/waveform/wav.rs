//! WAV, as sound cards, software radios and sigrok write it.
//!
//! Recorders that stream, or that were stopped, leave the lengths in the header wrong or unset.
//! The usual crates refuse those files and 64-bit floats, hence this reader.

use std::io::{self, Read};

use tagwire_core::{Channel, ChannelKind, SampleRate};

use super::pcm::{Encoding, Interleaved};
use super::reader;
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

fn encoding_of(code: u16, width: usize) -> Option<Encoding> {
    Some(match (code, width) {
        (PCM, 1) => Encoding::U8,
        (PCM, 2) => Encoding::S16,
        (PCM, 3) => Encoding::S24,
        (PCM, 4) => Encoding::S32,
        (FLOAT, 4) => Encoding::F32,
        (FLOAT, 8) => Encoding::F64,
        _ => return None,
    })
}

struct Format {
    channels: usize,
    rate: u32,
    encoding: Encoding,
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
        let encoding = encoding_of(encoding, width).ok_or_else(|| {
            Error::Invalid(format!("the WAV file has encoding {encoding} with {width}-byte samples; save it as PCM or float"))
        })?;
        let rate = ByteOrder::LITTLE.u32(chunk, 4).ok_or_else(damaged)?;
        Ok(Format {
            channels,
            rate,
            encoding,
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
    let length = is_set.then_some(length as usize);
    let samples = Interleaved::new(input, format.encoding, format.channels, length);
    reader::open(info, samples, warnings)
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
