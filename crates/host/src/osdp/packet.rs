//! The envelope of an OSDP packet, and where packets end.

use std::ops::Range;
use std::sync::LazyLock;

use nom::bytes::streaming::{tag, take, take_while_m_n};
use nom::combinator::{cond, verify};
use nom::number::streaming::{le_u16, u8 as byte};
use nom::{IResult, Parser};
use tagwire_core::{Code, Sender};
use tagwire_spec::Checksum;

use crate::engine::{Incomplete, Input};
use crate::findings::these_bytes;

const START: u8 = 0x53;
/// Senders put this before a packet, to let the line settle.
const MARK: u8 = 0xFF;
const MOST_MARKS: usize = 8;
/// The start, the address, the length and the control byte.
const HEADER_LEN: usize = 5;
const LENGTHS: Range<usize> = 7..1536;
const MAC_LEN: usize = 4;
/// Bytes that start no packet are given out in runs of at most this many.
const LONGEST_RUN: usize = 128;

static CRC: LazyLock<Checksum> =
    LazyLock::new(|| Checksum::named("crc-16/spi-fujitsu").expect("the catalogue has this CRC"));

/// What every packet starts with. Positions count from the first of its marks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(super) start: usize,
    /// Where its length says that it ends.
    pub(super) end: usize,
    pub(super) from: Sender,
    pub(super) address: u8,
    pub(super) sequence: u8,
    has_crc: bool,
    has_security_block: bool,
}

impl Header {
    /// A streaming parser.
    pub(super) fn parse(wire: &[u8]) -> IResult<&[u8], Header, ()> {
        let marks = take_while_m_n(0, MOST_MARKS, |it| it == MARK);
        let length = verify(le_u16.map(usize::from), |it| LENGTHS.contains(it));
        let control = verify(byte, |it| it & 0xF0 == 0);
        let header = |(marks, _, address, length, control): (&[u8], _, u8, usize, u8)| Header {
            start: marks.len(),
            end: marks.len() + length,
            from: [Sender::Host, Sender::Reader][usize::from(address >> 7)],
            address: address & 0x7F,
            sequence: control & 3,
            has_crc: control & 4 != 0,
            has_security_block: control & 8 != 0,
        };
        (marks, tag(&[START][..]), byte, length, control)
            .map(header)
            .parse(wire)
    }

    /// Where all lies that follows the header.
    pub(super) fn body_start(&self) -> usize {
        self.start + HEADER_LEN
    }

    fn check_start(&self) -> usize {
        self.end - 1 - usize::from(self.has_crc)
    }

    /// The check bytes that the packet at the start of `wire` should have. All of it must be there.
    fn expected_check(&self, wire: &[u8]) -> impl Iterator<Item = u8> + use<> {
        let algorithm = if self.has_crc {
            *CRC
        } else {
            Checksum::NegatedSum(8)
        };
        let check = algorithm.of(&wire[self.start..self.check_start()]);
        check
            .to_le_bytes()
            .into_iter()
            .take(self.end - self.check_start())
    }

    /// Whether `wire` starts with all of the packet, and its check holds.
    pub(super) fn holds(&self, wire: &[u8]) -> bool {
        let sent = wire.get(self.check_start()..self.end);
        sent.is_some_and(|it| self.expected_check(wire).eq(it.iter().copied()))
    }

    /// Gives the whole packet `wire` a check that holds, or else one that does not.
    pub(super) fn seal(&self, wire: &mut [u8], holds: bool) {
        let check = self.expected_check(wire);
        for (sent, expected) in wire[self.check_start()..].iter_mut().zip(check) {
            *sent = if holds { expected } else { !expected };
        }
    }
}

/// What a packet's security block says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Security {
    /// A step of the handshake, with its one byte of data.
    Handshake(u8),
    /// The packet has a MAC, and its data is in clear.
    Mac,
    /// The packet has a MAC, and its data is encrypted.
    Encrypted,
}

/// The parts of a whole packet.
#[derive(Clone, Debug)]
pub(crate) struct Envelope {
    pub(super) header: Header,
    pub(super) security: Option<Security>,
    /// The command's or the reply's code, which lies just before the data.
    pub(super) code: u8,
    pub(super) data: Range<usize>,
}

impl Envelope {
    /// `None` if the length of the whole packet `wire` leaves no room for its parts.
    fn parse(header: Header, wire: &[u8]) -> Option<Envelope> {
        let body = wire.get(header.body_start()..header.check_start())?;
        let block = verify(byte::<_, ()>, |len| *len >= 2).flat_map(|len| take(len - 1));
        let mut parts = (cond(header.has_security_block, block), byte);
        let (rest, (block, code)) = parts.parse(body).ok()?;
        let security = match block {
            None => None,
            Some(&[0x11..=0x14, data, ..]) => Some(Security::Handshake(data)),
            Some(&[0x15 | 0x16, ..]) => Some(Security::Mac),
            Some(&[0x17 | 0x18, ..]) => Some(Security::Encrypted),
            Some(_) => return None,
        };
        let has_mac = matches!(security, Some(Security::Mac | Security::Encrypted));
        let start = header.check_start() - rest.len();
        let len = rest.len().checked_sub(if has_mac { MAC_LEN } else { 0 })?;
        Some(Envelope {
            header,
            security,
            code,
            data: start..start + len,
        })
    }

    /// Where its MAC lies; empty if it has none.
    pub(super) fn mac(&self) -> Range<usize> {
        self.data.end..self.header.check_start()
    }
}

/// What a run of bytes is.
#[derive(Clone, Debug)]
pub(crate) enum Scanned {
    Valid(Envelope),
    /// It starts as a packet.
    Damaged(Header),
    Unframed,
}

impl Scanned {
    pub(super) fn header(&self) -> Option<Header> {
        match self {
            Scanned::Valid(envelope) => Some(envelope.header),
            Scanned::Damaged(header) => Some(*header),
            Scanned::Unframed => None,
        }
    }

    /// What is wrong with its bytes, `wire`. The expected check is not named, as it could give a secret away.
    pub(super) fn damage(&self, wire: &[u8]) -> Option<(Code, String)> {
        let header = match self {
            Scanned::Valid(_) => return None,
            Scanned::Damaged(header) => header,
            Scanned::Unframed => {
                let message = format!(
                    "expected a frame, but found none in {}",
                    these_bytes(wire.len())
                );
                return Some((Code::Unframed, message));
            }
        };
        let (promised, got) = (
            header.end - header.start,
            wire.len().saturating_sub(header.start),
        );
        Some(if got != promised {
            let code = if got < promised {
                Code::Truncated
            } else {
                Code::BadLength
            };
            (
                code,
                format!("the length promises {promised} bytes, but {got} came"),
            )
        } else if header.holds(wire) {
            let message = "expected a known security block, a code and a MAC that fit the length, but they do not";
            (Code::BadLength, message.into())
        } else {
            let message = "expected the checksum to match the bytes, but it does not";
            (Code::BadChecksum, message.into())
        })
    }
}

fn header_at(input: &Input, at: usize) -> Result<Option<Header>, Incomplete> {
    match Header::parse(&input.bytes[at..]) {
        // A mark that silence follows is a stray byte.
        Ok((_, header)) if (1..=header.start).any(|it| input.gap(at + it).silence) => Ok(None),
        Ok((_, header)) => Ok(Some(header)),
        Err(nom::Err::Incomplete(_)) => input.byte(input.bytes.len()).map(|_| None),
        Err(_) => Ok(None),
    }
}

/// Whether the packet with this `header` at `at` is whole and its check holds.
fn holds_at(input: &Input, at: usize, header: &Header) -> Result<bool, Incomplete> {
    for offset in at + header.body_start()..at + header.end {
        // A damaged length must not hold the line up: another header after a pause ends the wait.
        let is_restart = input.byte(offset)? == Some(START)
            && offset + HEADER_LEN < at + header.end
            && (input.gap(offset).any() || input.gap(offset - 1).any())
            && header_at(input, offset)?.is_some();
        if is_restart || offset >= input.bytes.len() {
            return Ok(false);
        }
    }
    Ok(header.holds(&input.bytes[at..]))
}

/// The length of the frame that `input` starts with, and what it is.
pub(super) fn scan(input: &Input) -> Result<(usize, Scanned), Incomplete> {
    let header = header_at(input, 0)?;
    if let Some(header) = header
        && holds_at(input, 0, &header)?
    {
        let envelope = Envelope::parse(header, input.bytes);
        return Ok((
            header.end,
            envelope.map_or(Scanned::Damaged(header), Scanned::Valid),
        ));
    }
    let (mut end, claimed) = header.map_or((1, 0), |it| (it.body_start(), it.end));
    while end < claimed + LONGEST_RUN {
        let gap = input.gap(end);
        if gap.silence
            || end >= claimed && gap.turn
            || end == claimed && gap.pause
            || input.byte(end)?.is_none()
        {
            break;
        }
        if let Some(next) = header_at(input, end)?
            && (end >= claimed || gap.any() || holds_at(input, end, &next)?)
        {
            break;
        }
        end += 1;
    }
    Ok((end, header.map_or(Scanned::Unframed, Scanned::Damaged)))
}
