//! What a tag's description cannot say.

use tagwire_core::{Field, Value, named_enum};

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
            Hook::PrintedNumbers => &[
                "customer",
                "decimal",
                "decimal_8",
                "wiegand",
                "decimal_halves",
                "mirrored",
            ],
            Hook::OptionalExtension => &[],
        }
    }

    /// Adjusts the `fields` of the frame with this `id`.
    pub(crate) fn apply(self, id: &RawField, fields: &mut Vec<Field>) {
        match self {
            Hook::PrintedNumbers => fields.extend(printed_numbers(id)),
            Hook::OptionalExtension if id.number() & iso11784::HAS_EXTENSION != 0 => {}
            Hook::OptionalExtension => fields.retain(|field| {
                let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
                field.name != "extension" || !field.value.as_bytes().is_some_and(is_zero)
            }),
        }
    }
}

fn printed_numbers(field: &RawField) -> [Field; 6] {
    let id = field.number();
    let text =
        |name, text: String, bits| Field::detail(name, Value::text(text), field.span_of(bits));
    let (high, low) = ((id >> 16) as u16, id as u16);
    let mirrored: Vec<u8> = field.bytes.iter().map(|byte| byte.reverse_bits()).collect();
    [
        Field::detail(
            "customer",
            Value::hex(&field.bytes[..1]),
            field.span_of(32..40),
        ),
        Field {
            detail: false,
            ..text("decimal", format!("{:010}", id as u32), 0..32)
        },
        text("decimal_8", format!("{:08}", id & 0xFF_FFFF), 0..24),
        text("wiegand", format!("{:03},{low:05}", high as u8), 0..24),
        text("decimal_halves", format!("{high:05}.{low:05}"), 0..32),
        Field::detail("mirrored", Value::hex(&mirrored), field.span()),
    ]
}
