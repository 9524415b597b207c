//! Length, title, data, node address and checksum (rmxx1 manual 3.1 to 3.3).

use nom::bytes::complete::take;
use nom::combinator::{all_consuming, cond, verify};
use nom::number::complete::u8 as byte;
use nom::{IResult, Parser};
use tagwire_core::{Bytes, named_enum};

/// Set in the length byte when a node address precedes the checksum.
const EXTENDED: u8 = 0x80;
/// Where a frame's data starts.
pub(crate) const DATA_START: usize = 2;

named_enum! {
    /// The reader's mode, which decides the command set and the checksum.
    Mode {
        /// Everyday commands; the checksum is an XOR.
        Operating = "operating",
        /// Commands that set keys; the checksum is a sum.
        KeyInit = "keyinit",
    }
}

impl Mode {
    /// The checksum of all that comes before it in a frame.
    pub fn checksum(self, bytes: &[u8]) -> u8 {
        match self {
            Mode::Operating => bytes.iter().fold(0, |sum, byte| sum ^ byte),
            Mode::KeyInit => bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte)),
        }
    }

    /// Whether `frame` ends in this mode's checksum.
    pub fn accepts(self, frame: &[u8]) -> bool {
        frame
            .split_last()
            .is_some_and(|(check, body)| self.checksum(body) == *check)
    }

    pub(crate) fn any_accepts(frame: &[u8]) -> bool {
        Mode::Operating.accepts(frame) || Mode::KeyInit.accepts(frame)
    }

    pub(crate) fn other(self) -> Mode {
        match self {
            Mode::Operating => Mode::KeyInit,
            Mode::KeyInit => Mode::Operating,
        }
    }

    /// The mode of the command called `name`.
    pub(crate) fn of_command(name: &str) -> Mode {
        let command = super::COMMANDS.iter().find(|command| command.name == name);
        command.map_or(Mode::Operating, |command| command.mode)
    }

    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Mode::Operating => "operating mode (XOR)",
            Mode::KeyInit => "KeyInit mode (sum)",
        }
    }
}

/// A whole frame, whether or not its checksum holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope<'a> {
    /// The opcode of a request, or the status of a reply.
    pub title: u8,
    /// What follows the title.
    pub data: &'a [u8],
    /// The RS-485 address, in an extended frame.
    pub node: Option<u8>,
}

impl<'a> Envelope<'a> {
    /// How many data bytes a frame that starts with `length` has, if a frame can start so.
    pub(crate) fn data_len(length: u8) -> Option<usize> {
        usize::from(length & !EXTENDED).checked_sub(DATA_START + usize::from(length >= EXTENDED))
    }

    /// How many bytes a frame that starts with `length` has in all, if a frame can start so.
    pub fn size(length: u8) -> Option<usize> {
        Envelope::data_len(length).map(|_| usize::from(length & !EXTENDED) + 1)
    }

    /// The length byte that a frame of `size` bytes should have, extended as `length` is.
    pub(crate) fn length_for(size: usize, extended: bool) -> u8 {
        (size - 1) as u8 & !EXTENDED | if extended { EXTENDED } else { 0 }
    }

    /// The parts of `frame`, if it is as long as its first byte says.
    pub fn parse(frame: &'a [u8]) -> Option<Envelope<'a>> {
        fn parts(input: &[u8]) -> IResult<&[u8], Envelope<'_>> {
            let (input, length) =
                verify(byte, |&length| Envelope::size(length).is_some()).parse(input)?;
            let data = take(Envelope::data_len(length).unwrap_or(0));
            let (input, (title, data, node, _checksum)) =
                all_consuming((byte, data, cond(length >= EXTENDED, byte), byte)).parse(input)?;
            Ok((input, Envelope { title, data, node }))
        }
        parts(frame).ok().map(|(_, envelope)| envelope)
    }

    /// The frame's bytes. The data must be shorter than 125 bytes.
    pub fn emit(&self, mode: Mode) -> Bytes {
        let mut frame = Bytes::from_slice(&[0, self.title]);
        frame.extend_from_slice(self.data);
        frame.extend(self.node);
        frame[0] = Envelope::length_for(frame.len() + 1, self.node.is_some());
        frame.push(mode.checksum(&frame));
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manuals_frames_parse_and_emit() {
        for (frame, mode) in [
            ([0x02, 0x47, 0x45], Mode::Operating),
            ([0x02, 0x52, 0x54], Mode::KeyInit),
        ] {
            assert_eq!(Envelope::parse(&frame).unwrap().emit(mode)[..], frame);
            assert!(!mode.other().accepts(&frame));
        }
    }

    #[test]
    fn an_extended_frame_counts_and_checks_its_address() {
        let envelope = Envelope {
            title: 0x82,
            data: &[4],
            node: Some(9),
        };
        assert_eq!(envelope.emit(Mode::Operating)[..], [0x84, 0x82, 4, 9, 0x0B]);
        assert_eq!(Envelope::parse(&[0x84, 0x82, 4, 9, 0x0B]), Some(envelope));
        assert_eq!(Envelope::parse(&[0x82, 0x47, 0xC5]), None);
    }
}
