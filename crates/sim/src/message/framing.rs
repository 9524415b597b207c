//! Where a frame ends, and whom it is for.

use tagwire_core::Direction;
use tagwire_spec::{Console, Description, Header, PartKind};

/// No frame is waited for past this many bytes.
const MAX_PACKET: usize = 4096;

/// True unless more bytes could still make `wire` a packet of `from`'s.
pub(crate) fn is_packet_over(description: &Description, wire: &[u8], from: Direction) -> bool {
    let candidates = description.candidates(wire);
    // A reply's size may be listed under the request's format, but not the other way round.
    let frames = candidates.frames.iter();
    let mut sizes = frames.filter(|(_, format)| from == Direction::Reader || format.from == from);
    let can_grow = candidates.is_incomplete || sizes.clone().any(|(size, _)| *size > wire.len());
    let is_valid = || {
        let envelope = description.packets().and_then(|it| it.parse(wire, from));
        envelope.is_some_and(|it| it.valid_modes() != 0)
    };
    !can_grow
        || wire.len() >= MAX_PACKET
        || sizes.any(|(size, _)| *size == wire.len()) && is_valid()
}

/// For each form of `from`'s packets, whether it has this part.
pub(super) fn has_part(
    description: &Description,
    from: Direction,
    kind: PartKind,
) -> impl Iterator<Item = bool> {
    let formats = description.packets().into_iter();
    formats
        .flat_map(move |framing| framing.formats_of(from))
        .map(move |format| format.part(kind).is_some())
}

/// The address of a scenario's `node`. Node 0 has none, or the lowest if every request needs one.
pub(crate) fn address_of(description: &Description, node: u8) -> Option<u8> {
    let lowest = *description.addresses.as_ref()?.start();
    let is_needed = || has_part(description, Direction::Host, PartKind::Address).all(|has| has);
    (node != 0 || is_needed()).then_some(node.max(lowest))
}

/// True if a packet of `from`'s has the address `own`, or if its forms leave no way to tell.
pub(crate) fn has_address(
    description: &Description,
    from: Direction,
    header: &Header,
    own: Option<u8>,
) -> bool {
    header.address == own
        || has_part(description, from, PartKind::Address).all(|has| has == own.is_none())
}

/// The address that a reply can carry.
pub(crate) fn reply_address(description: &Description, address: Option<u8>) -> Option<u8> {
    address.filter(|_| has_part(description, Direction::Reader, PartKind::Address).any(|has| has))
}

/// The last character of a line's ending.
pub(crate) fn terminator(console: &Console) -> u8 {
    console.line_end.bytes().last().unwrap_or(b'\r')
}
