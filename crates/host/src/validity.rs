//! Whether bytes are a valid packet, with no conversation around them.

use tagwire_spec::{Description, FramingHook};

/// True if `bytes` are one packet, with the right length and a checksum that holds in any mode.
pub fn is_packet(description: &Description, bytes: &[u8]) -> bool {
    if description.packets().and_then(|it| it.hook) == Some(FramingHook::Osdp) {
        return crate::osdp::packet_len(bytes) == Some(bytes.len());
    }
    let mut frames = description.candidates(bytes).frames.into_iter();
    frames.any(|(size, format)| {
        size == bytes.len() && format.check.is_some() && format.valid_modes(bytes) != 0
    })
}
