//! EM4100 and EM4102: nine ones, then ten hex digits in a parity grid.

use tagwire_core::{Field, Protocol, Span, Value};

use super::repeating::Family;
use super::soft_decision::{Code, Word};
use super::{hex_of, number_of};
use crate::Modulation::{Biphase, DifferentialBiphase, Manchester, Psk1, Psk2};
use crate::bits::{from_parity_grid, to_msb_first, to_parity_grid};

const HEADER: usize = 9;
const BITS: usize = 64;

pub(super) const FAMILY: Family = Family {
    protocol: Protocol::Em4100,
    code: Code {
        layout: b"111111111cccccccccccccccccccccccccccccccccccccccccccccccccccccc0",
        holds: |bits| id(bits).is_some(),
        max_neg_log_likelihood: 3.0,
    },
    modulations: &[Manchester, Biphase, DifferentialBiphase, Psk1, Psk2],
    needs_repeat: resembles_tone,
    describe,
};

/// A T55xx that imitates one may put a sequence terminator between the repeats.
pub(super) const TERMINATED: Family = Family {
    code: Code {
        layout: b"111111111cccccccccccccccccccccccccccccccccccccccccccccccccccccc0----",
        ..FAMILY.code
    },
    modulations: &[Manchester],
    needs_repeat: |_| true,
    ..FAMILY
};

/// True if half of the frame is like bits, as any steady tone reads. That passes most checks.
pub(crate) fn resembles_tone(bits: &[u8]) -> bool {
    bits.chunk_by(u8::eq).any(|run| run.len() >= BITS / 2)
}

fn id(bits: &[u8]) -> Option<u64> {
    from_parity_grid(&bits[HEADER..BITS], 4)
}

/// The ID, and the forms in which fobs have it printed and readers show it.
fn describe(word: &Word) -> Vec<Field> {
    let id = id(&word.bits).unwrap_or_default();
    let digits = |first: usize, len: usize| Span::bits(HEADER + 5 * first, 5 * len);
    let printed = |name, text: String, span| Field::detail(name, Value::text(text), span);
    let mirrored = id.reverse_bits().swap_bytes();
    vec![
        Field::new("id", hex_of(id, 5), digits(0, 10)),
        Field::detail("customer", hex_of(id >> 32, 1), digits(0, 2)),
        Field::new(
            "decimal",
            Value::text(format!("{:010}", id as u32)),
            digits(2, 8),
        ),
        printed("decimal_8", format!("{:08}", id & 0xFF_FFFF), digits(4, 6)),
        printed(
            "wiegand",
            format!("{:03},{:05}", (id >> 16) as u8, id as u16),
            digits(4, 6),
        ),
        printed(
            "decimal_halves",
            format!("{:05}.{:05}", (id >> 16) as u16, id as u16),
            digits(2, 8),
        ),
        Field::detail("mirrored", hex_of(mirrored, 5), digits(0, 10)),
    ]
}

/// The frame of the tag with these five bytes.
pub(crate) fn emit(id: &[u8]) -> Option<Vec<u8>> {
    let data: Vec<u8> = to_msb_first(number_of(id, 5)?, 40).collect();
    Some([vec![1; HEADER], to_parity_grid(&data, 4)].concat())
}
