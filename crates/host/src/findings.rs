//! Findings and wording that every kind of protocol shares.

use std::ops::Range;

use tagwire_core::{Code, Frame, Severity};

/// Filler for a secret, and for one that had its factory value, so that the finding survives redaction.
pub(crate) const BINARY_FILLER: [u8; 2] = [0x00, 0xFF];
/// The same where a frame's values are written as digits.
pub(crate) const TEXT_FILLER: [u8; 2] = *b"01";

/// Whether the secret at `place` has its factory value: `matches`, unless it has been blanked.
pub(crate) fn is_factory(frame: &Frame, place: Range<usize>, matches: bool) -> bool {
    match place.last().filter(|&last| frame.blanks.contains(last)) {
        Some(last) => frame
            .bytes()
            .get(last)
            .is_some_and(|it| [BINARY_FILLER[1], TEXT_FILLER[1]].contains(it)),
        None => matches,
    }
}

/// Renames an ID that cannot be vouched for.
pub(crate) fn withdraw_id(frame: &mut Frame) {
    let ids = frame.fields.iter_mut().filter(|field| field.name == "id");
    ids.for_each(|field| field.name = "unverified_id");
}

pub(crate) fn raise_factory(frame: &mut Frame, what: &str) {
    if !frame.has(Code::FactorySecret) {
        let message =
            format!("expected a value of the owner's, but {what} is the published factory value");
        frame.raise(Code::FactorySecret, Severity::Warning, message);
    }
}

pub(crate) fn raise_irreversible(frame: &mut Frame, does: &str) {
    frame.raise(
        Code::IrreversibleWrite,
        Severity::Warning,
        format!("this {does}; that cannot be undone"),
    );
}

/// "this byte" or "these 3 bytes".
pub(crate) fn these_bytes(count: usize) -> String {
    match count {
        1 => "this byte".to_owned(),
        _ => format!("these {count} bytes"),
    }
}

/// "2", "0 or 4", or "3 to 18".
pub(crate) fn lengths_in_words(lengths: impl Iterator<Item = usize>) -> String {
    let lengths: std::collections::BTreeSet<usize> = lengths.collect();
    match &Vec::from_iter(lengths.iter().map(usize::to_string))[..] {
        [first, _, _, _, .., last] => format!("{first} to {last}"),
        few => few.join(" or "),
    }
}
