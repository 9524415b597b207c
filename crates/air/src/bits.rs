//! Helpers for bit strings: slices in air order whose elements are 0 or 1.

use nom::Parser;
use nom::combinator::all_consuming;
use tagwire_core::parse::BitInput;

/// What `parser` makes of `bits`, if it takes all of them.
pub(crate) fn parse_all<'a, O>(
    bits: &'a [u8],
    parser: impl Parser<BitInput<'a>, Output = O, Error = ()>,
) -> Option<O> {
    Some(all_consuming(parser).parse(BitInput::new(bits)).ok()?.1)
}

/// The number that up to 64 bits make, the first being the highest.
pub(crate) fn msb_first(bits: &[u8]) -> u64 {
    bits.iter().fold(0, |n, &bit| n << 1 | u64::from(bit & 1))
}

/// The low `len` bits of `number`, the highest first.
pub(crate) fn to_msb_first(number: u64, len: usize) -> impl Iterator<Item = u8> + Clone {
    (0..len).rev().map(move |place| (number >> place & 1) as u8)
}

/// The low `len` bits of `number`, the lowest first.
pub(crate) fn to_lsb_first(number: u64, len: usize) -> impl Iterator<Item = u8> + Clone {
    (0..len).map(move |place| (number >> place & 1) as u8)
}

/// 1 if the number of ones is odd; so also the bit that makes it even.
pub(crate) fn parity(bits: &[u8]) -> u8 {
    bits.iter().fold(0, |sum, bit| sum ^ bit & 1)
}

/// The bits that the 0s and 1s of `text` make.
#[cfg(test)]
pub(crate) fn typed(text: &str) -> Vec<u8> {
    let digits = text.bytes().filter(|byte| matches!(byte, b'0' | b'1'));
    digits.map(|digit| digit - b'0').collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_and_written_in_both_orders() {
        assert_eq!(msb_first(&typed("1101")), 13);
        assert_eq!(to_msb_first(13, 5).collect::<Vec<_>>(), typed("01101"));
        assert_eq!(to_lsb_first(13, 5).collect::<Vec<_>>(), typed("10110"));
    }
}
