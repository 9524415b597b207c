//! Trovan: a sync byte, then 39 bits in rows of three with odd parities.
//!
//! No data sheet is public and no capture known. The layout is the one that the Proxmark3 assumes.

use tagwire_core::{Field, Protocol, Span, Value};

use super::repeating::Family;
use super::soft_decision::{Code, Word};
use super::{hex_of, number_of};
use crate::Modulation::{Psk1, Psk2};
use crate::bits::{msb_first, parity, to_msb_first};

const SYNC: usize = 8;
const ROWS: usize = 13;

pub(super) const FAMILY: Family = Family {
    protocol: Protocol::Trovan,
    code: Code {
        layout: b"01111111cccccccccccccccccccccccccccccccccccccccccccccccccccccccc",
        holds,
        max_neg_log_likelihood: 3.0,
    },
    modulations: &[Psk1, Psk2],
    needs_repeat: |_| true,
    describe,
};

fn id(bits: &[u8]) -> u64 {
    bits[SYNC..]
        .chunks(4)
        .take(ROWS)
        .fold(0, |id, row| id << 3 | msb_first(&row[..3]))
}

fn holds(bits: &[u8]) -> bool {
    let mut rows = bits[SYNC..].chunks(4);
    let columns = |sum, row: &[u8]| (parity(row) == 1).then(|| sum ^ msb_first(&row[..3]));
    rows.try_fold(0, columns) == Some(7)
}

fn frame(id: u64) -> Vec<u8> {
    let rows = (0..ROWS).rev().map(|row| id >> (3 * row) & 7);
    let columns = rows.clone().fold(7, |sum, row| sum ^ row);
    let mut bits: Vec<u8> = to_msb_first(0x7F, SYNC).collect();
    for row in rows.chain([columns]) {
        bits.extend(to_msb_first(row, 3));
        bits.push(parity(&bits[bits.len() - 3..]) ^ 1);
    }
    bits
}

fn describe(word: &Word) -> Vec<Field> {
    vec![
        Field::new("id", hex_of(id(&word.bits), 5), Span::bits(SYNC, 4 * ROWS)),
        Field::new("layout", Value::Word("unconfirmed"), Span::NONE),
    ]
}

/// The frame of the tag with these five bytes, if they fit in 39 bits.
pub(crate) fn emit(id: &[u8]) -> Option<Vec<u8>> {
    number_of(id, 5)
        .filter(|id| id >> (3 * ROWS) == 0)
        .map(frame)
}
