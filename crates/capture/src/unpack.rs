//! Layers that hide a file's content: gzip and UTF-16.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use crate::input::Input;
use crate::warnings::Warnings;
use crate::{Error, Progress, limits};

pub(crate) const GZIP_MAGIC: &[u8] = b"\x1F\x8B\x08";

/// `input` without its layers of gzip, if it has any.
pub(crate) fn gunzip(mut input: Input, progress: &Progress) -> Result<Input, Error> {
    let mut layers = 0;
    while input.peek(GZIP_MAGIC.len())?.starts_with(GZIP_MAGIC) {
        layers += 1;
        if layers > limits::GZIP_LAYERS {
            let what = "gzip within gzip";
            return Err(Error::limit(what, limits::GZIP_LAYERS, "layers"));
        }
        input = input.through(|packed| Gunzip {
            warnings: packed.warnings.clone(),
            decoder: MultiGzDecoder::new(packed),
            packed: progress.clone(),
            unpacked: 0,
        });
    }
    Ok(input)
}

/// A gzip decoder for which damage is a warning and the end.
struct Gunzip {
    decoder: MultiGzDecoder<Input>,
    warnings: Warnings,
    packed: Progress,
    unpacked: u64,
}

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.decoder.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.warnings.cut_short("within its gzip data");
                0
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                let reason = format!("the gzip data is damaged ({error})");
                self.warnings.unreadable_rest(&reason);
                0
            }
            other => other?,
        };
        self.unpacked += count as u64;
        if self.unpacked / limits::EXPANSION as u64 > self.packed.bytes_read() {
            let what = "the gzip data's expansion";
            return Err(io::Error::other(Error::limit(
                what,
                limits::EXPANSION,
                "times",
            )));
        }
        Ok(count)
    }
}

/// `input` as UTF-8 without a byte order mark, if it is Unicode text; else as it is.
pub(crate) fn to_utf8(mut input: Input) -> Result<Input, Error> {
    let head = input.peek(8)?;
    if head.starts_with(b"\xEF\xBB\xBF") {
        input.advance(3);
        return Ok(input);
    }
    let Some(encoding) = utf16_encoding(head) else {
        return Ok(input);
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(Some(encoding)).strip_bom(true);
    Ok(input.through(|wide| decoder.build(wide)))
}

/// Our formats are nearly all ASCII, so in UTF-16 most units are a printable byte and a zero.
/// A byte order mark alone is not enough: raw serial data can start with FF FE.
fn utf16_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let units = head[..head.len().min(4096)].as_chunks::<2>().0;
    let fits = |unit: fn([u8; 2]) -> u16| {
        let is_ascii = |pair: &&[u8; 2]| matches!(unit(**pair), 9 | 10 | 13 | 32..127 | 0xFEFF);
        let is_marked = units.first().is_some_and(|first| unit(*first) == 0xFEFF);
        let percent = if is_marked { 30 } else { 70 };
        units.iter().filter(is_ascii).count() * 100 > units.len() * percent
    };
    if fits(u16::from_le_bytes) {
        Some(UTF_16LE)
    } else {
        fits(u16::from_be_bytes).then_some(UTF_16BE)
    }
}
