//! The HITAG 2 stream cipher, as Verdult, Garcia and Balasch describe it (USENIX Security 2012).

use tagwire_core::Protocol;

use crate::bits::to_msb_first;
use crate::rtf::memory::factory;

/// The key of a tag as delivered (5.4.3.3): key high from page 2, then key low from page 1.
pub(crate) fn factory_key() -> [u8; 6] {
    let key = [2, 1].map(|page| factory(Protocol::Hitag2, page)).concat();
    key.try_into().unwrap_or_default()
}

/// The filter's five first-stage functions: a truth table, and the state bits that index it.
const FILTERS: [(u16, [u8; 4]); 5] = [
    (0x2C79, [2, 3, 5, 6]),
    (0x6671, [8, 12, 14, 15]),
    (0x6671, [17, 21, 23, 26]),
    (0x6671, [28, 29, 31, 33]),
    (0x2C79, [34, 43, 44, 46]),
];
const COMBINER: u32 = 0x7907_287B;
const FEEDBACK_TAPS: [u8; 16] = [0, 2, 3, 6, 7, 8, 16, 22, 23, 26, 30, 41, 42, 43, 46, 47];

/// The 48-bit shift register; its lowest bit is the oldest.
#[derive(Clone, Copy)]
pub(crate) struct Cipher(u64);

impl Cipher {
    /// The state once the tag has `nonce`, the 32 bits as they are on the air.
    pub(crate) fn new(key: [u8; 6], uid: u32, nonce: &[u8]) -> Cipher {
        let mut key = key
            .into_iter()
            .flat_map(|byte| to_msb_first(byte.into(), 8));
        let mut cipher = Cipher(0);
        for bit in to_msb_first(uid.into(), 32).chain(key.by_ref().take(16)) {
            cipher.shift_in(bit);
        }
        for (key, nonce) in key.zip(nonce) {
            cipher.shift_in(key ^ nonce ^ cipher.filter());
        }
        cipher
    }

    /// Enciphers or deciphers the next bits on the air.
    pub(crate) fn apply(&mut self, bits: &[u8]) -> Vec<u8> {
        bits.iter().map(|bit| bit ^ self.next_bit()).collect()
    }

    /// Skips the keystream of bits that were on the air but not captured.
    pub(crate) fn skip(&mut self, len: usize) {
        for _ in 0..len {
            self.next_bit();
        }
    }

    fn next_bit(&mut self) -> u8 {
        let output = self.filter();
        self.shift_in(
            FEEDBACK_TAPS
                .iter()
                .fold(0, |sum, &tap| sum ^ self.bit(tap)),
        );
        output
    }

    fn bit(self, place: u8) -> u8 {
        (self.0 >> place & 1) as u8
    }

    fn shift_in(&mut self, bit: u8) {
        self.0 = self.0 >> 1 | u64::from(bit) << 47;
    }

    fn filter(self) -> u8 {
        let stage = |(table, taps): &(u16, [u8; 4])| {
            table
                >> taps
                    .iter()
                    .rfold(0, |index, &tap| index << 1 | self.bit(tap))
                & 1
        };
        let index = FILTERS
            .iter()
            .rfold(0, |index, filter| index << 1 | stage(filter));
        (COMBINER >> index & 1) as u8
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bits::msb_first;

    fn authenticator(nonce: u64) -> u64 {
        let nonce: Vec<u8> = to_msb_first(nonce, 32).collect();
        msb_first(&Cipher::new(factory_key(), 0x10BD_A810, &nonce).apply(&[1; 32]))
    }

    #[test]
    fn it_gives_the_authenticator_that_a_real_tag_accepted() {
        assert_eq!(authenticator(0), 0x1D1F_E049);
    }

    #[test]
    fn the_nonce_goes_in_highest_bit_first() {
        assert_eq!(authenticator(0x1234_5678), 0x70D8_258E);
    }
}
