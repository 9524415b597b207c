//! Finds a tag's ID in a frame's data.

use std::collections::BTreeSet;
use std::ops::Range;
use std::str::FromStr;

use tagwire_core::text::{hex, parse_hex};

use crate::framing::is_text;

/// The number on a tag, as its bytes from the highest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id(Vec<u8>);

/// How an ID is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Bytes,
    Reversed,
    Text,
}

/// Where an ID lies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) bytes: Range<usize>,
    pub(crate) form: Form,
}

impl FromStr for Id {
    type Err = &'static str;

    /// Takes hex digits, which spaces, colons or dashes may separate.
    fn from_str(text: &str) -> Result<Id, Self::Err> {
        let digits = text.trim_start_matches("0x").replace([' ', ':', '-'], "");
        let padding = "0".repeat(digits.len() % 2);
        // A shorter number would be found by chance.
        let bytes = parse_hex(&(padding + &digits)).filter(|it| (3..=32).contains(&it.len()));
        bytes
            .map(Id)
            .ok_or("expected 3 to 32 bytes in hex, such as 0400193CBE")
    }
}

impl Id {
    pub(crate) fn find(&self, data: &[u8]) -> Option<Place> {
        let forms = [
            (Form::Bytes, self.0.clone()),
            (Form::Reversed, self.0.iter().rev().copied().collect()),
            (Form::Text, hex(&self.0).into_bytes()),
            (Form::Text, hex(&self.0).to_lowercase().into_bytes()),
        ];
        forms.into_iter().find_map(|(form, sent)| {
            let at = data.windows(sent.len()).position(|it| it == sent)?;
            let bytes = at..at + sent.len();
            Some(Place { bytes, form })
        })
    }
}

/// The bytes that look like an ID in `data`, which all have one size.
pub(crate) fn guess(data: &[&[u8]]) -> Option<Place> {
    let (first, distinct) = (data.first()?, BTreeSet::from_iter(data).len());
    let varies = |at: &usize| data.iter().any(|it| it[*at] != first[*at]);
    let all = 0..first.len();
    // The tags of one batch share their first bytes, so it takes many to tell those from a constant field.
    let varying = all.clone().find(varies).zip(all.clone().rfind(varies));
    let varying = varying.map(|(first, last)| first..last + 1);
    let bytes = varying
        .filter(|it| distinct >= 8 && it.len() >= 4)
        .unwrap_or(all);
    let is_words = data.iter().all(|it| is_text(it));
    let is_digits = || {
        data.iter()
            .all(|it| it[bytes.clone()].iter().all(u8::is_ascii_hexdigit))
    };
    let form = match bytes.len() {
        8..=24 if is_digits() => Form::Text,
        4..=12 if !is_words => Form::Bytes,
        _ => return None,
    };
    Some(Place { bytes, form })
}
