//! A code as the 26 hex digits of a WL-134 module, in which each part has its lowest digit first.

use std::ops::Range;

use super::{ANIMAL, COUNTRY, HAS_EXTENSION, NATIONAL_ID, part};

const EXTENSION_FLAG: usize = HAS_EXTENSION.trailing_zeros() as usize;

/// The bits of the code that each part holds, and its number of digits. The tag's 24 extra bits follow.
const PARTS: [(Range<usize>, usize); 4] = [
    (NATIONAL_ID, 10),
    (COUNTRY, 4),
    (EXTENSION_FLAG..EXTENSION_FLAG + 1, 1),
    (ANIMAL, 1),
];

/// The code without its reserved bits, from two digits a byte. `None` if a part is too large for it.
pub fn from_digits(bytes: [u8; 13]) -> Option<u64> {
    let add = |number: u128, byte: &u8| number << 8 | u128::from(byte.rotate_left(4));
    let mut rest = bytes.iter().rfold(0, add);
    let mut code = 0;
    for (bits, count) in PARTS {
        let value = (rest & ((1 << (4 * count)) - 1)) as u64;
        code |= (value >> bits.len() == 0).then_some(value << bits.start)?;
        rest >>= 4 * count;
    }
    Some(code)
}

/// The digits of `code`, two a byte.
pub fn digits(code: u64) -> [u8; 13] {
    let add = |number: u128, (bits, count): (Range<usize>, usize)| {
        number << (4 * count) | u128::from(part(code, bits))
    };
    let bytes = PARTS.into_iter().rfold(0, add).to_le_bytes();
    std::array::from_fn(|at| bytes[at].rotate_left(4))
}
