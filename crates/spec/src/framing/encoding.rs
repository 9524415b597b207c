//! How the bytes between a frame's markers travel: as they are, escaped, or as hex digits.

use nom::bytes::streaming::tag;
use nom::combinator::map_opt;
use nom::number::streaming::u8 as byte;
use nom::{Err, Parser};
use tagwire_core::Bytes;
use tagwire_core::parse::{ByteInput, Parsed};
use tagwire_core::text::hex;

/// How the bytes between a frame's markers travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// As they are.
    Binary,
    /// Each as two hex digits, of either case.
    Hex,
    /// As they are, but each listed byte is replaced by its sequence.
    Escaped(&'static [(u8, &'static [u8])]),
}

impl Encoding {
    /// A streaming parser of one encoded byte.
    #[inline(always)]
    pub(super) fn parse<'a>(&self, input: ByteInput<'a>) -> Parsed<ByteInput<'a>, u8> {
        match *self {
            Encoding::Binary => byte(input),
            Encoding::Hex => {
                let digit = || map_opt(byte, |digit| char::from(digit).to_digit(16));
                (digit(), digit())
                    .map(|(high, low)| (high << 4 | low) as u8)
                    .parse(input)
            }
            Encoding::Escaped(escapes) => {
                for &(escaped, sequence) in escapes {
                    match tag::<_, _, ()>(sequence).parse(input) {
                        Err(Err::Error(())) => {}
                        other => return other.map(|(rest, _)| (rest, escaped)),
                    }
                }
                let is_plain = |byte: &u8| escapes.iter().all(|(escaped, _)| escaped != byte);
                nom::combinator::verify(byte, is_plain).parse(input)
            }
        }
    }

    pub(super) fn emit(&self, byte: u8, out: &mut Bytes) {
        match *self {
            Encoding::Binary => out.push(byte),
            Encoding::Hex => out.extend_from_slice(hex(&[byte]).as_bytes()),
            Encoding::Escaped(escapes) => {
                match escapes.iter().find(|(escaped, _)| *escaped == byte) {
                    Some((_, sequence)) => out.extend_from_slice(sequence),
                    None => out.push(byte),
                }
            }
        }
    }

    /// The most bytes that one byte takes on the wire.
    pub fn expansion(&self) -> usize {
        match self {
            Encoding::Binary => 1,
            Encoding::Hex => 2,
            Encoding::Escaped(escapes) => escapes.iter().map(|(_, to)| to.len()).max().unwrap_or(1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_two_hex_digits_of_the_input_are_a_whole_byte() {
        let parse = |text: &[u8]| Encoding::Hex.parse(ByteInput::new(text)).map(|it| it.1);
        assert_eq!(parse(b"9f"), Ok(0x9F));
        assert!(parse(b"9").unwrap_err().is_incomplete());
        assert_eq!(parse(b"G"), Err(Err::Error(())));
    }
}
