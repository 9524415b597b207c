//! Explains the pages that a frame carries, by their memory map.

use std::ops::Range;

use tagwire_core::layout::BitField;
use tagwire_core::{Code, Field, Frame, Protocol, Severity, Span, Value};

use super::Family;
use crate::redact::is_factory;

/// What a frame does with the pages that it carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transfer {
    Read,
    ReadInverted,
    Write,
}

/// Consecutive pages within a frame.
pub(crate) struct Pages<'a> {
    pub(crate) family: Family,
    /// Which chip of the family, if the capture shows.
    pub(crate) chip: Option<Protocol>,
    pub(crate) first: usize,
    pub(crate) transfer: Transfer,
    pub(crate) data: &'a [u8],
    /// Which bytes of the frame spell these bytes of `data`.
    pub(crate) place: &'a dyn Fn(Range<usize>) -> Range<usize>,
}

impl Pages<'_> {
    /// Marks the secrets, spells out the configuration and raises the risks, after field `data`.
    pub(crate) fn explain(&self, frame: &mut Frame) {
        for (index, sent) in self.data.as_chunks::<4>().0.iter().enumerate() {
            let page = self.family.page(self.first.saturating_add(index));
            let plain = if self.transfer == Transfer::ReadInverted {
                sent.map(|byte| !byte)
            } else {
                *sent
            };
            let place =
                |bytes: Range<usize>| (self.place)(4 * index + bytes.start..4 * index + bytes.end);
            let word = u32::from_be_bytes(plain);
            let is_chip_known = self.family.maps(self.chip).count() == 1;
            let mut public_len = plain.len();
            for secret in self.family.secrets(self.chip, page, word) {
                frame
                    .fields
                    .iter_mut()
                    .filter(|field| field.name == "data")
                    .for_each(|field| field.secret = true);
                public_len = public_len.min(secret.bytes.start);
                let place = place(secret.bytes.clone());
                frame.secret.mark(place.clone());
                // On another chip, zeros may be nothing but an empty page.
                let is_telling =
                    |factory: &&[u8]| is_chip_known || factory.iter().any(|&byte| byte != 0);
                if secret
                    .factory
                    .filter(is_telling)
                    .is_some_and(|factory| is_factory(frame, place, plain.ends_with(factory)))
                {
                    raise_factory(frame, &format!("{} in page {page}", secret.what));
                }
            }
            if self.family.config_page() == Some(page)
                && !frame.blanks.overlaps(place(0..public_len))
                && frame.field("config").is_none()
            {
                let layout = self.family.layout(self.chip, &plain);
                push_config(frame, layout, &plain[..public_len], place(0..public_len));
                if self.transfer == Transfer::Write
                    && let Some(lock) = self.family.certain_lock(self.chip, page, word)
                {
                    raise_irreversible(frame, lock);
                }
            }
        }
    }
}

/// Adds the field `config` and spells it out. It lies at `place`, as bytes or as text.
pub(crate) fn push_config(
    frame: &mut Frame,
    layout: &[BitField],
    config: &[u8],
    place: Range<usize>,
) {
    let whole = Span::bytes(place.start, place.len());
    frame
        .fields
        .push(Field::new("config", Value::hex(config), whole));
    let details = tagwire_core::layout::spell_out(layout, config, place.start * 8);
    let as_bytes = place.len() == config.len();
    frame.fields.extend(details.map(|field| {
        if as_bytes {
            field
        } else {
            Field {
                span: whole,
                ..field
            }
        }
    }));
}

/// Renames an ID that cannot be vouched for.
pub(crate) fn withdraw_id(frame: &mut Frame) {
    frame
        .fields
        .iter_mut()
        .filter(|field| field.name == "id")
        .for_each(|field| field.name = "unverified_id");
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
