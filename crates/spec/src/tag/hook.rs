//! What a tag's description cannot say.

use std::ops::Range;

use tagwire_core::bitfield::word_of;
use tagwire_core::{Field, Span, Value, named_enum};

use super::layout::RawField;
use crate::iso11784;

named_enum! {
    /// Rust code that adjusts a frame's fields.
    Hook {
        /// Adds the forms in which a 40-bit ID is printed on fobs and shown by readers.
        PrintedNumbers = "printed-numbers",
        /// Leaves out an `extension` of zeros, unless the ISO 11784 code announces one.
        OptionalExtension = "optional-extension",
    }
}

impl Hook {
    /// The fields that it adds.
    pub(crate) fn field_names(self) -> &'static [&'static str] {
        match self {
            Hook::PrintedNumbers => &PRINTED_NAMES,
            Hook::OptionalExtension => &[],
        }
    }

    /// Adjusts the `fields` of the frame with this `id`.
    pub(crate) fn apply(self, id: &RawField, fields: &mut Vec<Field>) {
        match self {
            Hook::PrintedNumbers => {
                let numbers = printed_numbers(&id.bytes, |bits| id.span_of(bits));
                fields.extend(numbers.map(|field| Field {
                    detail: field.name != "decimal",
                    ..field
                }));
            }
            Hook::OptionalExtension if id.number() & iso11784::HAS_EXTENSION != 0 => {}
            Hook::OptionalExtension => fields.retain(|field| {
                let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
                field.name != "extension" || !field.value.as_bytes().is_some_and(is_zero)
            }),
        }
    }
}

/// The names of the fields that [`printed_numbers`] gives.
pub const PRINTED_NAMES: [&str; 6] = [
    "customer",
    "decimal",
    "decimal_8",
    "wiegand",
    "decimal_halves",
    "mirrored",
];

/// The forms in which a 40-bit ID is printed, as details. `span` says where some bits of it lie.
pub fn printed_numbers(bytes: &[u8], span: impl Fn(Range<usize>) -> Span) -> [Field; 6] {
    let id = word_of(bytes);
    let text = |name, text: String, bits| Field::detail(name, Value::text(text), span(bits));
    let (high, low) = ((id >> 16) as u16, id as u16);
    let mirrored: Vec<u8> = bytes.iter().map(|byte| byte.reverse_bits()).collect();
    [
        Field::detail("customer", Value::hex(&bytes[..1]), span(32..40)),
        text("decimal", format!("{:010}", id as u32), 0..32),
        text("decimal_8", format!("{:08}", id & 0xFF_FFFF), 0..24),
        text("wiegand", format!("{:03},{low:05}", high as u8), 0..24),
        text("decimal_halves", format!("{high:05}.{low:05}"), 0..32),
        Field::detail("mirrored", Value::hex(&mirrored), span(0..8 * bytes.len())),
    ]
}
