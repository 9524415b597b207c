//! The fields of a tag's frame: their types, and their values as bits, text and bytes.

use serde::Deserialize;
use tagwire_core::Value;
use tagwire_core::bitfield::word_of;
use tagwire_core::text::parse_hex;

use crate::iso11784;

/// Which bit of each field is sent first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum BitOrder {
    /// The highest.
    #[default]
    Msb,
    /// The lowest.
    Lsb,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FieldType {
    Hex,
    Uint,
    Flag,
    Iso11784,
    /// Bits that are always these, in the order of sending. They make no field.
    Fixed(Vec<u8>),
}

#[derive(Clone, Debug)]
pub(crate) struct FieldDef {
    /// Empty for fixed bits.
    pub(crate) name: &'static str,
    pub(crate) kind: FieldType,
    /// In bits.
    pub(crate) len: usize,
    /// True if it holds a checksum, or bits that other fields are made of.
    pub(crate) is_detail: bool,
}

impl FieldDef {
    /// The value whose bytes these are, highest first.
    pub(crate) fn value(&self, bytes: &[u8]) -> Value {
        match self.kind {
            FieldType::Hex | FieldType::Fixed(_) => Value::hex(bytes),
            FieldType::Uint => Value::Number(word_of(bytes) as i64),
            FieldType::Flag => Value::Flag(word_of(bytes) == 1),
            FieldType::Iso11784 => Value::text(iso11784::id(word_of(bytes))),
        }
    }

    /// The bytes of the value that is shown as `text`. They may be too large for the field.
    pub(crate) fn bytes(&self, text: &str) -> Option<Vec<u8>> {
        let number = match self.kind {
            FieldType::Hex | FieldType::Fixed(_) => {
                return parse_hex(text).filter(|bytes| bytes.len() == self.len.div_ceil(8));
            }
            FieldType::Uint => text.parse().ok()?,
            FieldType::Flag => text.parse::<bool>().ok()?.into(),
            FieldType::Iso11784 => iso11784::from_id(text)?,
        };
        Some(u64::to_be_bytes(number).to_vec())
    }

    /// How a value is written, for help and errors.
    pub(crate) fn form(&self) -> String {
        let (bytes, spare) = (self.len.div_ceil(8), self.len.wrapping_neg() % 8);
        match self.kind {
            FieldType::Uint => format!("a number below {}", 1_u64 << self.len),
            FieldType::Flag => "true or false".to_owned(),
            FieldType::Iso11784 => iso11784::FORM.to_owned(),
            _ if spare == 0 => format!("{} hex digits", 2 * bytes),
            _ => {
                let (first, rest) = (0xFF >> spare, "FF".repeat(bytes - 1));
                format!("{} hex digits, up to {first:02X}{rest}", 2 * bytes)
            }
        }
    }
}

impl BitOrder {
    /// `items`, which are in the order of sending, with that of the lowest bit first.
    pub(crate) fn lowest_first<T: Copy>(self, items: &[T]) -> Vec<T> {
        match self {
            BitOrder::Msb => items.iter().rev().copied().collect(),
            BitOrder::Lsb => items.to_vec(),
        }
    }

    /// The bytes, highest first, of the number that was sent as `bits`.
    pub(crate) fn bytes(self, bits: &[u8]) -> Vec<u8> {
        let byte = |bits: &[u8]| bits.iter().rfold(0, |byte, bit| byte << 1 | bit);
        self.lowest_first(bits).chunks(8).rev().map(byte).collect()
    }
}
