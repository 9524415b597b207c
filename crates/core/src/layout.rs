//! Bit layouts and factory values that both links share.

use crate::{Field, Span, Value};

/// How the bits of a [`BitField`] are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// A flag that is true when the bit is 1.
    Set,
    /// A flag that is true when the bit is 0.
    Clear,
    /// A number.
    Number,
    /// One word for each value, from 0.
    Choice(&'static [&'static str]),
}

/// Adjacent bits within one byte of a control word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitField {
    /// The field's name.
    pub name: &'static str,
    /// Which byte of the word.
    pub byte: u8,
    /// Which bits of that byte.
    pub mask: u8,
    /// What they mean.
    pub reading: Reading,
}

impl BitField {
    /// Bits of the first byte.
    pub const fn new(name: &'static str, mask: u8, reading: Reading) -> BitField {
        BitField {
            name,
            byte: 0,
            mask,
            reading,
        }
    }

    /// A flag that is true when `bit` of the first byte is 1.
    pub const fn set(name: &'static str, bit: u8) -> BitField {
        BitField::new(name, 1 << bit, Reading::Set)
    }

    /// A flag that is true when `bit` of the first byte is 0.
    pub const fn clear(name: &'static str, bit: u8) -> BitField {
        BitField::new(name, 1 << bit, Reading::Clear)
    }

    /// The same bits of another byte.
    pub const fn in_byte(self, byte: u8) -> BitField {
        BitField { byte, ..self }
    }

    /// Its value in `word`, if that is long enough.
    pub fn read(&self, word: &[u8]) -> Option<Value> {
        let bits = (word.get(usize::from(self.byte))? & self.mask) >> self.mask.trailing_zeros();
        Some(match self.reading {
            Reading::Set => Value::Flag(bits != 0),
            Reading::Clear => Value::Flag(bits == 0),
            Reading::Number => Value::Number(bits.into()),
            Reading::Choice(words) => Value::Word(words.get(usize::from(bits))?),
        })
    }

    /// Where it lies, when its word starts at bit `first_bit` and is sent highest bit first.
    pub fn span(&self, first_bit: usize) -> Span {
        let offset = usize::from(self.byte) * 8 + self.mask.leading_zeros() as usize;
        Span::bits(first_bit + offset, self.mask.count_ones() as usize)
    }
}

/// The detail fields that spell out `word`, which starts at bit `first_bit` of its frame.
pub fn spell_out<'a>(
    layout: &'a [BitField],
    word: &'a [u8],
    first_bit: usize,
) -> impl Iterator<Item = Field> + 'a {
    layout.iter().filter_map(move |bits| {
        Some(Field::detail(
            bits.name,
            bits.read(word)?,
            bits.span(first_bit),
        ))
    })
}

/// Page 1 of a HITAG 1 tag (rmxx1 manual 4.1.3.2, Vegas manual 5.3.5).
pub const HITAG1_CONFIG: &[BitField] = &[
    BitField::set("logdata_accessible", 7),
    BitField::set("keys_writable", 6),
    BitField::set("block_2_writable", 5),
    BitField::set("block_3_writable", 4),
    BitField::set("block_4_writable", 3),
    BitField::set("block_5_writable", 2),
    BitField::set("block_6_writable", 1),
    BitField::set("block_7_writable", 0),
    BitField::clear("config_locked", 4).in_byte(1),
    BitField::set("tag_disabled", 3).in_byte(1),
    BitField::set("blocks_4_7_public", 0).in_byte(1),
];

/// Page 1 of a HITAG S tag, whose bytes are CON0, CON1 and CON2.
pub const HITAG_S_CONFIG: &[BitField] = &[
    BitField::new(
        "memory",
        0x03,
        Reading::Choice(&["32_bits", "256_bits", "2048_bits"]),
    ),
    BitField::set("authentication_required", 7).in_byte(1),
    BitField::set("config_locked", 1).in_byte(1),
    BitField::set("keys_locked", 0).in_byte(1),
    BitField::new("lock_bits", 0xFF, Reading::Number).in_byte(2),
];

/// The first byte of page 3 of a HITAG 2 tag (rmxx1 manual 4.2.2.2).
pub const HITAG2_CONFIG: &[BitField] = &[
    BitField::set("pages_1_2_locked", 7),
    BitField::set("page_3_locked", 6),
    BitField::set("pages_4_5_read_only", 5),
    BitField::set("pages_6_7_read_only", 4),
    BitField::new("security", 0x08, Reading::Choice(&["password", "crypto"])),
    BitField::new(
        "tag_mode",
        0x06,
        Reading::Choice(&["public_b", "public_a", "public_c", "hitag2"]),
    ),
    BitField::new("coding", 0x01, Reading::Choice(&["manchester", "biphase"])),
];

/// The values that tags and readers are delivered with (rmxx1 manual 4.1.4 and 4.2.3).
pub mod factory {
    /// Every HITAG 1 key and logdata page.
    pub const HITAG1_SECRET: [u8; 4] = [0; 4];
    /// HITAG 2 page 1: the reader's password, or the key's low part.
    pub const HITAG2_PASSWORD: [u8; 4] = *b"MIKR";
    /// The last two bytes of HITAG 2 page 2.
    pub const HITAG2_KEY_HIGH: [u8; 2] = *b"ON";
    /// The last three bytes of HITAG 2 page 3.
    pub const HITAG2_TAG_PASSWORD: [u8; 3] = [0xAA, 0x48, 0x54];
    /// HITAG S page 2: the password's low part, then the key's high part.
    pub const HITAG_S_PAGE_2: [u8; 4] = *b"HTON";
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spelled(layout: &[BitField], word: &[u8]) -> Vec<String> {
        spell_out(layout, word, 0)
            .map(|field| format!("{}={}", field.name, field.value))
            .collect()
    }

    #[test]
    fn the_manuals_standard_hitag2_bytes_name_their_modes() {
        for (byte, mode) in [
            (0x06, "hitag2"),
            (0x02, "public_a"),
            (0x00, "public_b"),
            (0x04, "public_c"),
        ] {
            assert!(spelled(HITAG2_CONFIG, &[byte]).contains(&format!("tag_mode={mode}")));
        }
        assert!(spelled(HITAG2_CONFIG, &[0x0E]).contains(&"security=crypto".to_owned()));
    }

    #[test]
    fn a_delivered_hitag1_tag_is_open() {
        let closed: Vec<_> = spelled(HITAG1_CONFIG, &[0xFF, 0x37, 0, 0])
            .into_iter()
            .filter(|f| f.ends_with("false"))
            .collect();
        assert_eq!(closed, ["config_locked=false", "tag_disabled=false"]);
        assert_eq!(HITAG1_CONFIG[8].span(16), Span::bits(27, 1));
    }
}
