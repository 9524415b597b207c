//! Replaces secrets with filler, and keeps the frame as valid or as damaged as it was.

use std::ops::Range;

use tagwire_core::{Code, Frame, Protocol, Wire};

use crate::{binary, scotty};

/// Filler for a secret, and for one that had its factory value, so that the finding survives.
const BINARY_FILLER: [u8; 2] = [0x00, 0xFF];
const TEXT_FILLER: [u8; 2] = *b"01";

fn filler(protocol: Protocol) -> [u8; 2] {
    if protocol == Protocol::Scotty {
        TEXT_FILLER
    } else {
        BINARY_FILLER
    }
}

/// Blanks the secrets and the undecoded bytes of a serial frame, and marks them in `blanks`.
///
/// The length does not change. A checksum that held still holds, and one that did not does not.
pub fn redact(frame: &mut Frame) {
    if frame.name == Frame::UNFRAMED {
        frame.secret.mark(0..frame.bytes().len());
    }
    // Nobody can say what an unknown command carries, however short that is.
    if frame.has(Code::UnknownCommand)
        && let Some(data) = frame.fields.iter().find(|field| field.name == "data")
    {
        let len = frame.bytes().len();
        frame.secret.mark(data.span.byte_range());
        frame.secret.mark(len - 1..len);
    }
    let filler = filler(frame.protocol)[usize::from(frame.has(Code::FactorySecret))];
    let Wire::Bytes(bytes) = &mut frame.wire else {
        return;
    };
    let original = bytes.clone();
    for range in frame.secret.ranges() {
        match frame.protocol {
            Protocol::Scotty => scotty::blank(bytes, range.clone(), filler),
            _ => bytes[range.clone()].fill(filler),
        }
        frame.blanks.mark(range);
    }
    let framed = matches!(frame.protocol, Protocol::Rmxx1 | Protocol::Vegas)
        && frame.name != Frame::UNFRAMED;
    if framed && !frame.secret.is_empty() {
        binary::restore_verdict(&original, bytes, binary::Mode::of_command(frame.name));
    }
}

/// Whether the secret at `place` has its factory value: `matches`, unless it has been blanked.
pub(crate) fn is_factory(frame: &Frame, place: Range<usize>, matches: bool) -> bool {
    match place.last().filter(|&last| frame.blanks.contains(last)) {
        Some(last) => frame.bytes().get(last) == Some(&filler(frame.protocol)[1]),
        None => matches,
    }
}
