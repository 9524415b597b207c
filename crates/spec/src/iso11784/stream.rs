//! FDX-B frames as some readers pass them on: 128 bits in 16 bytes, the first bit highest.

use tagwire_core::Protocol;
use tagwire_core::parse::BitInput;

use crate::registry::tag;
use crate::tag::Layout;

fn layout() -> &'static Layout {
    &tag(Protocol::FdxB).expect("FDX-B is built in").layout
}

/// The frame that carries an ISO 11784 `code`.
pub fn stream(code: u64) -> [u8; 16] {
    let bits = layout()
        .emit(&[("id", &code.to_be_bytes())])
        .unwrap_or_default();
    let frame = bits
        .iter()
        .fold(0, |frame, &bit| frame << 1 | u128::from(bit));
    frame.to_be_bytes()
}

/// The ISO 11784 code in 128 bits that start anywhere in the repeating frame, if its CRC holds.
pub fn find_in_stream(stream: [u8; 16]) -> Option<u64> {
    let twice: [u8; 256] = std::array::from_fn(|at| stream[at / 8 % 16] >> (7 - at % 8) & 1);
    let (layout, mut starts) = (layout(), twice.windows(128));
    let (_, fields) = starts.find_map(|bits| layout.parse(BitInput::new(bits)).ok())?;
    Some(fields.first()?.number())
}
