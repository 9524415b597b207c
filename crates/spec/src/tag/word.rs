//! The Wiegand word within a card's frame, which is the card's ID on every link.

use tagwire_core::{Field, Span};

use super::value::{number, pick, span};
use crate::wiegand::{Check, Word};

/// No card's word is shorter. Fewer bits are an empty card, or a chance match.
pub(crate) const SHORTEST_WORD: usize = 24;

/// What tells a word from the zeros that fill its room.
#[derive(Debug)]
pub(crate) enum Extent {
    /// It fills the room.
    Whole,
    /// It follows the first 1.
    AfterStartBit,
    /// The number at these places is its length, and it starts the room.
    First(Vec<usize>),
    /// The same, and it ends the room.
    Last(Vec<usize>),
}

#[derive(Debug)]
pub(crate) struct WordDef {
    /// The room for it.
    pub(crate) places: Vec<usize>,
    pub(crate) extent: Extent,
}

impl WordDef {
    /// The places that decide what the word is.
    pub(crate) fn all_places(&self) -> Vec<usize> {
        match &self.extent {
            Extent::First(length) | Extent::Last(length) => [&self.places[..], length].concat(),
            _ => self.places.clone(),
        }
    }

    /// The word's fields, if this `frame` of the tag called `tag` holds one. The names of those
    /// that are a guess are added to `guesses`.
    pub(crate) fn read(
        &self,
        frame: &[u8],
        tag: &'static str,
        guesses: &mut Vec<&'static str>,
    ) -> Option<Vec<Field>> {
        let room = &self.places[..];
        let length = |places| usize::try_from(number(&pick(frame, places))).ok();
        let (places, padding) = match &self.extent {
            Extent::Whole => (room, &[][..]),
            Extent::AfterStartBit => {
                let start = room.iter().position(|&at| frame[at] == 1)?;
                (&room[start + 1..], &room[..start])
            }
            Extent::First(at) => room.split_at_checked(length(at)?)?,
            Extent::Last(at) => {
                let (padding, places) = room.split_at(room.len().checked_sub(length(at)?)?);
                (places, padding)
            }
        };
        let bits = pick(frame, places);
        let word = Word::new(&bits).on_tag(tag);
        // Where no parity vouches for the word, the zeros beside it must.
        let is_credible = word.check() == Check::Valid || padding.iter().all(|&at| frame[at] == 0);
        (is_credible && bits.len() >= SHORTEST_WORD).then_some(())?;
        guesses.extend(word.guesses());
        let mut fields = word.readings(0);
        for field in fields.iter_mut().filter(|it| it.span != Span::NONE) {
            field.span = span(&places[field.span.bit_range()]);
        }
        Some(fields)
    }
}
