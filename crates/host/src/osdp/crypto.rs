//! The secure channel's session keys, MACs and decryption.

use aes::Aes128;
use aes::cipher::{Array, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};

/// A key, a MAC, or a block of AES.
pub(super) type Block = [u8; 16];

/// SCBK-D, which every reader has until it is given another.
pub(super) const DEFAULT_KEY: Block = *b"0123456789:;<=>?";
/// What starts the padding; zeros follow.
const PADDING: u8 = 0x80;

fn encrypt(key: &Block, block: Block) -> Block {
    let mut block = Array::from(block);
    Aes128::new(&Array::from(*key)).encrypt_block(&mut block);
    block.into()
}

fn xor(one: Block, other: Block) -> Block {
    std::array::from_fn(|at| one[at] ^ other[at])
}

/// The three keys of one session.
#[derive(Clone, Copy)]
pub(super) struct SessionKeys {
    encryption: Block,
    mac1: Block,
    mac2: Block,
}

impl SessionKeys {
    /// The keys that follow from a base key and the controller's random number, RND.A.
    pub(super) fn derive(base: &Block, random: &[u8; 8]) -> SessionKeys {
        let derive = |kind: u8| {
            let mut block = [0; 16];
            block[..2].copy_from_slice(&[1, kind]);
            block[2..8].copy_from_slice(&random[..6]);
            encrypt(base, block)
        };
        SessionKeys {
            encryption: derive(0x82),
            mac1: derive(1),
            mac2: derive(2),
        }
    }

    /// The cryptogram with which one side answers the other's random number.
    pub(super) fn cryptogram(&self, others: &[u8; 8], own: &[u8; 8]) -> Block {
        let block = std::array::from_fn(|at| [others, own][at / 8][at % 8]);
        encrypt(&self.encryption, block)
    }

    /// The MAC that the chain starts from, by the controller's cryptogram.
    pub(super) fn first_mac(&self, cryptogram: Block) -> Block {
        encrypt(&self.mac2, encrypt(&self.mac1, cryptogram))
    }

    /// The whole MAC of `signed`, after a packet of the other side whose MAC was `chain`.
    pub(super) fn mac(&self, chain: Block, signed: &[u8]) -> Block {
        let mut padded = signed.to_vec();
        if !signed.len().is_multiple_of(16) {
            padded.push(PADDING);
            padded.resize(padded.len().next_multiple_of(16), 0);
        }
        let blocks = padded.as_chunks().0;
        blocks
            .iter()
            .enumerate()
            .fold(chain, |mac, (index, block)| {
                let key = if index + 1 == blocks.len() {
                    &self.mac2
                } else {
                    &self.mac1
                };
                encrypt(key, xor(mac, *block))
            })
    }

    /// The data without its padding; `None` if it is not padded as it must be.
    pub(super) fn decrypt(&self, chain: Block, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let (blocks, []) = ciphertext.as_chunks::<16>() else {
            return None;
        };
        let cipher = Aes128::new(&Array::from(self.encryption));
        let (mut data, mut previous) = (Vec::new(), chain.map(|byte| !byte));
        for sent in blocks {
            let mut block = Array::from(*sent);
            cipher.decrypt_block(&mut block);
            data.extend(xor(block.into(), std::mem::replace(&mut previous, *sent)));
        }
        data.truncate(data.iter().rposition(|byte| *byte != 0)? + 1);
        (data.pop() == Some(PADDING)).then_some(data)
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::text::{hex, parse_hex};

    use super::*;

    /// The values are libosdp's.
    #[test]
    fn a_known_session_gives_its_first_mac_and_its_first_command() {
        let base = std::array::from_fn(|at| 0xA0 + at as u8);
        let controllers = 0x67C6_6973_51FF_4AEC_u64.to_be_bytes();
        let readers = 0x29CD_BAAB_F2FB_E346_u64.to_be_bytes();
        let keys = SessionKeys::derive(&base, &controllers);
        let chain = keys.first_mac(keys.cryptogram(&readers, &controllers));
        assert_eq!(hex(&chain), "16299150700EEE9011F584F971AB5438");

        let packet =
            parse_hex("53011E000E02177B19B755F9197F7BC7E6812B57D7B3E07A72DF693DADE0").unwrap();
        assert_eq!(keys.mac(chain, &packet[..24])[..4], packet[24..28]);
        assert_eq!(keys.decrypt(chain, &packet[8..24]), Some(vec![0, 1]));
        assert_eq!(keys.decrypt(chain, &packet[8..23]), None);
    }
}
