//! What a tag's description cannot say.

use std::ops::Range;

use tagwire_core::bitfield::word_of;
use tagwire_core::{Field, Span, Value, named_enum};

use super::layout::{Layout, RawField};
use crate::iso11784;

named_enum! {
    /// Rust code that adjusts a frame's fields.
    Hook {
        /// Adds the forms in which a 40-bit ID is printed on fobs and shown by readers.
        PrintedNumbers = "printed-numbers",
        /// Leaves out an `extension` of zeros, unless the ISO 11784 code announces one, and reads
        /// a thermometer's.
        OptionalExtension = "optional-extension",
        /// The first field is a mask, which is XORed into the others over and over.
        XorMask = "xor-mask",
        /// Verifies NexWatch's `check`, which also tells the `brand`.
        NexwatchCheck = "nexwatch-check",
        /// Unscrambles Nedap's `digits` into the `card_number`.
        NedapDigits = "nedap-digits",
        /// Gives a `year` of two digits its century.
        Century = "century",
        /// Adds the `id` in base 12 as the `label`, with a keypad's `*` and `#` for 10 and 11.
        KeypadLabel = "keypad-label",
    }
}

impl Hook {
    /// The fields that it adds.
    pub(crate) fn field_names(self) -> &'static [&'static str] {
        match self {
            Hook::PrintedNumbers => &PRINTED_NAMES,
            Hook::OptionalExtension => &TEMPERATURE_NAMES,
            Hook::NexwatchCheck => &["brand"],
            Hook::NedapDigits => &["card_number"],
            Hook::KeypadLabel => &["label"],
            Hook::XorMask | Hook::Century => &[],
        }
    }

    /// The fields that it reads, besides the `id`.
    pub(crate) fn needs(self) -> &'static [&'static str] {
        match self {
            Hook::NexwatchCheck => &["parity", "check"],
            Hook::NedapDigits => &["digits"],
            Hook::Century => &["year"],
            _ => &[],
        }
    }

    /// Undoes any scrambling of a `frame` whose checks hold.
    pub(crate) fn unscramble(self, frame: &mut [u8], layout: &Layout) {
        if let (Hook::XorMask, Some(mask)) = (self, layout.fields.first()) {
            let (mask, rest) = layout.places.split_at(mask.len);
            for (&at, &from) in rest.iter().zip(mask.iter().cycle()) {
                frame[at] ^= frame[from];
            }
        }
    }

    /// Adjusts a frame's `fields`, of which `id` is the layout's own. `None` if they are not valid.
    pub(crate) fn apply(self, id: Option<&RawField>, fields: &mut Vec<Field>) -> Option<()> {
        match self {
            Hook::PrintedNumbers => {
                let id = id?;
                let numbers = printed_numbers(&id.bytes, |bits| id.span_of(bits));
                fields.extend(numbers.map(|field| Field {
                    detail: field.name != "decimal",
                    ..field
                }));
            }
            Hook::OptionalExtension => match number(fields, "extension") {
                Some((0, _)) if id?.number() & iso11784::HAS_EXTENSION == 0 => {
                    fields.retain(|field| field.name != "extension");
                }
                Some((extension, span)) => fields.extend(temperature(extension, span)),
                None => {}
            },
            Hook::XorMask => {}
            Hook::NexwatchCheck => fields.push(nexwatch_brand(fields)?),
            Hook::NedapDigits => fields.push(nedap_number(fields)?),
            Hook::Century => {
                let year = fields.iter_mut().find(|field| field.name == "year")?;
                if let Value::Number(year @ 0..100) = &mut year.value {
                    *year += if *year > 60 { 1900 } else { 2000 };
                }
            }
            Hook::KeypadLabel => {
                let (code, span) = number(fields, "id")?;
                let rests =
                    std::iter::successors(Some(code), |rest| (*rest >= 12).then_some(rest / 12));
                let keys: Vec<u8> = rests
                    .map(|rest| b"0123456789*#"[(rest % 12) as usize])
                    .collect();
                let label: String = keys.into_iter().rev().map(char::from).collect();
                fields.push(Field::new("label", Value::text(label), span));
            }
        }
        Some(())
    }
}

/// The number in the field called `name`, and where it lies.
fn number(fields: &[Field], name: &str) -> Option<(u64, Span)> {
    let field = fields.iter().find(|field| field.name == name)?;
    Some((word_of(field.value.as_bytes()?), field.span))
}

const TEMPERATURE_NAMES: [&str; 2] = ["probable_celsius", "probable_fahrenheit"];

/// What an FDX-B `extension` says if it is a thermometer's: a byte, odd parity and three zeros.
/// Nothing else marks one, so the temperature is only probable.
fn temperature(extension: u64, span: Span) -> impl Iterator<Item = Field> {
    let steps = extension as u8;
    let fits = steps > 0 && (extension & 0x1FF).count_ones() % 2 == 1 && extension & 0xE00 == 0;
    let fahrenheit = 74.0 + 0.2 * f64::from(steps);
    let tenths = |degrees: f64| Value::Real((degrees * 10.0).round() / 10.0);
    let fields = [
        Field::new(
            TEMPERATURE_NAMES[0],
            tenths((fahrenheit - 32.0) / 1.8),
            span,
        ),
        Field::detail(TEMPERATURE_NAMES[1], tenths(fahrenheit), span),
    ];
    fields.into_iter().filter(move |_| fits)
}

/// The check is the ID's first byte less its others, the parity and a constant of the brand. The
/// parity and the check are sent lowest bit first.
fn nexwatch_brand(fields: &[Field]) -> Option<Field> {
    let [first, rest @ ..] = (number(fields, "id")?.0 as u32).to_be_bytes();
    let parity = (number(fields, "parity")?.0 as u8).reverse_bits() >> 4;
    let (check, span) = number(fields, "check")?;
    let terms = rest
        .into_iter()
        .chain([parity, (check as u8).reverse_bits()]);
    let brand = match terms.fold(first, u8::wrapping_sub) {
        0xBE => "quadrakey",
        0x88 => "nexkey",
        0x86 => "honeywell",
        _ => return None,
    };
    Some(Field::new("brand", Value::Word(brand), span))
}

/// Each nibble stands for a digit that is the printed one, plus the one before it, plus 1.
fn nedap_number(fields: &[Field]) -> Option<Field> {
    const NIBBLES: [u64; 10] = [0x8, 0x2, 0x1, 0xC, 0x4, 0x5, 0xA, 0xD, 0x0, 0x9];
    let (nibbles, span) = number(fields, "digits")?;
    let (mut printed, mut before) = (0, -1);
    for shift in [16, 12, 8, 4, 0] {
        let digit = NIBBLES
            .iter()
            .position(|&it| it == nibbles >> shift & 0xF)? as i64;
        printed = 10 * printed + (digit - before - 1).rem_euclid(10);
        before = digit;
    }
    Some(Field::new("card_number", Value::Number(printed), span))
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
