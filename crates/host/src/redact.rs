//! Replaces secrets with filler, and keeps the frame as valid or as damaged as it was.

use tagwire_core::{Bytes, Code, Frame, Protocol, Role, Wire};
use tagwire_spec::{Framing, FramingHook};

use crate::findings::BINARY_FILLER;
use crate::{console, osdp, packet};

/// Blanks the secrets and the undecoded bytes of a serial frame, and marks them in `blanks`.
///
/// The length does not change. A checksum that held still holds, and one that did not does not,
/// unless escapes leave no way to do that within the length.
pub fn redact(frame: &mut Frame) {
    let Wire::Bytes(bytes) = &frame.wire else {
        return;
    };
    let mut bytes: Bytes = bytes.clone();
    // What a floating bus reads as between frames is evidence, and says nothing of the traffic.
    let is_idle_level = matches!(bytes[..], [0x00 | 0xFF] | [0x00 | 0xFF, 0x00 | 0xFF]);
    if frame.role == Role::Unframed && !is_idle_level || frame.protocol == Protocol::Generic {
        frame.secret.mark(0..bytes.len());
    }
    let had_factory_value = usize::from(frame.has(Code::FactorySecret));
    match tagwire_spec::reader(frame.protocol).map(|it| (it, &it.framing)) {
        Some((_, Framing::Line(syntax))) => {
            console::blank(syntax, frame, &mut bytes, had_factory_value)
        }
        Some((_, Framing::Packet(framing))) if framing.hook == Some(FramingHook::Osdp) => {
            osdp::blank(frame, &mut bytes, had_factory_value)
        }
        Some((description, Framing::Packet(_))) if frame.role != Role::Unframed => {
            packet::blank(description, frame, &mut bytes, had_factory_value)
        }
        _ => frame
            .secret
            .ranges()
            .for_each(|range| bytes[range].fill(BINARY_FILLER[0])),
    }
    frame
        .secret
        .ranges()
        .for_each(|range| frame.blanks.mark(range));
    frame.wire = Wire::Bytes(bytes);
}
