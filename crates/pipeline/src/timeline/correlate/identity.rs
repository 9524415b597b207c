//! Whether the tag that a reader reports is the one that was on the air.

use tagwire_core::{Frame, Value};

/// The lengths of the Wiegand words that readers make of a tag's ID: its low bits, with or without
/// a parity bit at each end.
const WITH_PARITY: [i64; 3] = [26, 34, 42];
const WITHOUT_PARITY: [i64; 3] = [24, 32, 40];

/// What a frame says of who the tag is.
#[derive(Clone, PartialEq)]
pub(super) struct Identity {
    pub(super) id: String,
    /// The length of the Wiegand word that `id` is, if it is one.
    word_bits: Option<i64>,
    facility_and_card: Option<(i64, i64)>,
}

impl Identity {
    pub(super) fn of(frame: &Frame) -> Option<Identity> {
        let number = |name| frame.field(name).and_then(Value::as_number);
        Some(Identity {
            id: frame.field("id")?.to_string(),
            word_bits: number("bit_count"),
            facility_and_card: number("facility").zip(number("card_number")),
        })
    }

    /// True if a reader that reads this tag may send `report`.
    pub(super) fn explains(&self, report: &Identity) -> bool {
        let has_same_numbers =
            self.facility_and_card.is_some() && self.facility_and_card == report.facility_and_card;
        self.id.trim_start_matches('0') == report.id.trim_start_matches('0')
            || !self.has_form_of(report) && (has_same_numbers || self.ends_in(report))
    }

    /// True if `report` is written as this is, so that the two are equal if they are one tag's.
    /// Otherwise the reader has made a number of its own, by a rule that may be unknown.
    pub(super) fn has_form_of(&self, report: &Identity) -> bool {
        self.word_bits == report.word_bits && self.id.len() == report.id.len()
    }

    /// True if `report` is a Wiegand word of the low bits of this ID.
    fn ends_in(&self, report: &Identity) -> bool {
        let parity_bits = match report.word_bits {
            Some(bits) if WITH_PARITY.contains(&bits) => 1,
            Some(bits) if WITHOUT_PARITY.contains(&bits) => 0,
            _ => return false,
        };
        let mask = (1_u64 << (report.word_bits.unwrap_or(0) - 2 * parity_bits)) - 1;
        let number = |hex: &str| u64::from_str_radix(hex, 16).ok();
        let both = number(&self.id).zip(number(&report.id));
        both.is_some_and(|(id, word)| id & mask == word >> parity_bits & mask)
    }
}
