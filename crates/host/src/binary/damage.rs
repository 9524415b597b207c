//! Says what is wrong with bytes that are no valid frame, and which of them may be secret.

use tagwire_core::{Code, Frame, Marks, Severity};

use super::envelope::{DATA_START, Envelope, Mode};
use super::scan::{has_known_header, starts_reply};
use super::table::{Command, Effect};
use crate::engine::secrecy::Framing;
use crate::unknown::these_bytes;

/// The shortest frame with a secret has 7 bytes; one of this length lost two or more of them.
const TOO_SHORT_FOR_A_SECRET: usize = 5;

/// The shortest secret, a HITAG tag's password, in bytes.
const SHORTEST_SECRET: usize = 3;

/// The data of the reply that gives the reader's version, the only long one without pages.
const VERSION_LEN: usize = 27;

/// What damaged bytes were meant to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Damage {
    /// As long as it says, but neither checksum holds.
    Checksum,
    /// It starts as a listed frame of this size, but has another.
    Size(usize),
    /// It is valid but for its length byte, which should be this.
    LengthByte(u8),
    Unrecognisable,
}

impl Damage {
    /// What is wrong with `bytes`, if anything.
    pub(super) fn of(bytes: &[u8]) -> Option<Damage> {
        match Envelope::size(bytes[0]) {
            Some(size) if size == bytes.len() => {
                (!Mode::any_accepts(bytes)).then_some(Damage::Checksum)
            }
            size => Some(
                match (true_length(bytes), size.filter(|_| has_known_header(bytes))) {
                    (Some(length), _) => Damage::LengthByte(length),
                    (None, Some(size)) if bytes.len() <= size + 2 => Damage::Size(size),
                    _ => Damage::Unrecognisable,
                },
            ),
        }
    }

    /// The first two bytes as they were meant, if they are familiar.
    pub(super) fn header(self, bytes: &[u8]) -> Option<[u8; 2]> {
        let length = if let Damage::LengthByte(length) = self {
            length
        } else {
            bytes[0]
        };
        let header = [length, *bytes.get(1)?];
        (self != Damage::Unrecognisable && has_known_header(&header)).then_some(header)
    }

    /// Raises its finding. The checksum is not named where that would give a secret's byte away.
    pub(super) fn raise(self, frame: &mut Frame, mode: Mode) {
        let (bytes, len) = (frame.bytes(), frame.bytes().len());
        let (code, message) = match self {
            Damage::Checksum => (Code::BadChecksum, checksum_message(frame, mode)),
            Damage::Size(size) if len < size => (
                Code::Truncated,
                format!("the length byte promises {size} bytes, but only {len} came"),
            ),
            Damage::Size(size) => (
                Code::BadLength,
                format!("the length byte promises {size} bytes, but {len} came"),
            ),
            Damage::LengthByte(length) => (
                Code::BadLength,
                format!(
                    "expected length byte {length:02X}, but got {:02X}",
                    bytes[0]
                ),
            ),
            Damage::Unrecognisable => (
                Code::Unframed,
                format!("expected a frame, but found none in {}", these_bytes(len)),
            ),
        };
        frame.raise(code, Severity::Error, message);
    }

    /// All of `bytes` but a header that can be trusted, unless they are too few for a secret.
    fn body(self, bytes: &[u8], may_be_tail: bool) -> std::ops::Range<usize> {
        let (header, len) = (self.header(bytes), bytes.len());
        let says_short = Envelope::data_len(header.map_or(bytes[0], |header| header[0]))
            .is_none_or(|data| data < 4);
        let is_short = len <= TOO_SHORT_FOR_A_SECRET
            && (says_short || len < TOO_SHORT_FOR_A_SECRET && header.is_none());
        match header {
            _ if is_short && !may_be_tail => 0..0,
            Some(_) => DATA_START..len,
            None => usize::from(self == Damage::Checksum)..len,
        }
    }
}

impl Framing for Envelope<'_> {
    fn body(frame: &Frame, may_be_tail: bool) -> Marks {
        let (bytes, mut body) = (frame.bytes(), Marks::default());
        match (Damage::of(bytes), Envelope::parse(bytes)) {
            (Some(damage), _) => body.mark(damage.body(bytes, may_be_tail)),
            (None, Some(Envelope { data, .. })) if data.len() >= SHORTEST_SECRET => {
                body.mark(DATA_START..DATA_START + data.len());
                body.mark(bytes.len() - 1..bytes.len());
            }
            _ => {}
        }
        body
    }

    /// Pages and keys come in words of four bytes, alone or after a tag's ID and configuration.
    fn is_secret_sized(reply: &Frame) -> bool {
        let bytes = reply.bytes();
        let len = Envelope::parse(bytes).map_or(0, |envelope| envelope.data.len());
        let is_other_reply = starts_reply(bytes) && (len <= 6 || len == VERSION_LEN);
        len >= 4 && Mode::any_accepts(bytes) && (len.is_multiple_of(4) || !is_other_reply)
    }
}

fn checksum_message(frame: &Frame, mode: Mode) -> String {
    match frame.bytes().split_last() {
        Some((got, body)) if frame.secret.is_empty() => {
            format!(
                "expected checksum {:02X}, but got {got:02X}",
                mode.checksum(body)
            )
        }
        _ => "expected the checksum to match the bytes, but it does not".to_owned(),
    }
}

/// The length byte with which `bytes` would be a valid frame, if there is one.
pub(super) fn true_length(bytes: &[u8]) -> Option<u8> {
    let mut mended = tagwire_core::Bytes::from_slice(bytes);
    [false, true]
        .into_iter()
        .map(|extended| Envelope::length_for(bytes.len(), extended))
        .find(|&length| {
            mended[0] = length;
            has_known_header(&mended) && Mode::any_accepts(&mended)
        })
}

impl Command {
    /// Whether its request or reply can hold a secret, depending on the page.
    pub(super) fn may_carry_secret(&self) -> bool {
        let mut parts = self
            .request
            .iter()
            .chain(self.replies.iter().flat_map(|reply| reply.parts));
        let moves_pages = matches!(
            self.effect,
            Effect::Read(_) | Effect::ReadInverted | Effect::Write(_) | Effect::ReadEveryTag
        );
        moves_pages || parts.any(super::Part::is_secret)
    }
}

/// Whether bytes of no recognised protocol hold the start of a frame that may carry a secret.
pub(crate) fn may_hold_secret(bytes: &[u8]) -> bool {
    let starts_one = |header: &[u8]| {
        Envelope::data_len(header[0]).is_some_and(|len| {
            let carries = |row: &Command| row.may_carry_secret() && row.takes(len);
            header[1] == 0 && len == 4 || Command::with_opcode(header[1]).any(carries)
        })
    };
    bytes.windows(2).any(starts_one) || bytes.len() > TOO_SHORT_FOR_A_SECRET && is_near_frame(bytes)
}

/// Whether `bytes` are a frame with a damaged header, or run into a valid frame.
fn is_near_frame(bytes: &[u8]) -> bool {
    let starts_sound = |at: usize| {
        let frame = Envelope::size(bytes[at]).and_then(|size| bytes.get(at..at + size));
        frame.is_some_and(|frame| has_known_header(frame) && Mode::any_accepts(frame))
    };
    Envelope::size(bytes[0]).is_some_and(|size| size.abs_diff(bytes.len()) <= 1)
        || [bytes, &bytes[1..], &[&[0], bytes].concat()]
            .iter()
            .any(|it| true_length(it).is_some())
        || (0..bytes.len()).any(starts_sound)
}

/// Sets the last byte of a blanked frame so that it is valid, or damaged, as `original` was.
pub(crate) fn restore_verdict(original: &[u8], blanked: &mut [u8], mode: Mode) {
    let mut meant = tagwire_core::Bytes::from_slice(original);
    let mut body = tagwire_core::Bytes::from_slice(&blanked[..blanked.len() - 1]);
    match Damage::of(original) {
        Some(Damage::LengthByte(length)) => (meant[0], body[0]) = (length, length),
        Some(Damage::Size(size)) if size > original.len() => return,
        _ => {}
    }
    let held = [mode, mode.other()]
        .into_iter()
        .find(|mode| mode.accepts(&meant));
    let wrong = |byte: &u8| Mode::ALL.iter().all(|mode| mode.checksum(&body) != *byte);
    blanked[blanked.len() - 1] = held
        .map(|mode| mode.checksum(&body))
        .or((0..3).find(wrong))
        .unwrap_or(0);
}
