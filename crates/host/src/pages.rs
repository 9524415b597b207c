//! Explains the pages that a frame carries in its field `data`, by the tag's memory map.

use std::ops::Range;

use tagwire_core::{Bytes, Field, Frame, Protocol, Span, Value};
use tagwire_spec::MemoryAccess;
use tagwire_spec::memory::{PAGE_BYTES, Transfer, config_details};
use tagwire_spec::text::{self, Notation};

use crate::findings::{is_factory, raise_factory, raise_irreversible};

/// How a frame writes its field `data`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataForm {
    /// As bytes in the order shown, perhaps escaped or in hex.
    Bytes,
    /// As words of a line, a page in each.
    Words(Notation),
    /// In a way that does not let one byte be told from another.
    Opaque,
}

/// Consecutive pages within a frame.
struct Pages {
    access: MemoryAccess,
    /// Which chip of the family, if the capture shows.
    chip: Option<Protocol>,
    data: Bytes,
    span: Span,
    form: DataForm,
}

/// Marks the whole field `data` as a secret.
pub(crate) fn mask_data(frame: &mut Frame) {
    if let Some(field) = frame.fields.iter_mut().find(|field| field.name == "data") {
        field.secret = true;
        frame.secret.mark(field.span.byte_range());
    }
}

/// Marks the secrets of the pages from `first` on, decodes their bit fields and raises their risks.
/// If `first` is not known, any of them may be a secret.
pub(crate) fn explain(
    frame: &mut Frame,
    access: MemoryAccess,
    first: Option<usize>,
    chip: Option<Protocol>,
    form: DataForm,
) {
    let Some(Field {
        value: Value::Hex(data),
        span,
        ..
    }) = frame.fields.iter().find(|field| field.name == "data")
    else {
        return;
    };
    let pages = Pages {
        access,
        chip,
        data: Bytes::from_slice(data),
        span: *span,
        form,
    };
    let (whole, rest) = pages.data.as_chunks::<PAGE_BYTES>();
    let Some(first) = first else {
        return mask_data(frame);
    };
    for (index, sent) in whole.iter().enumerate() {
        pages.explain_page(
            frame,
            index,
            access.family.page(first.saturating_add(index)),
            *sent,
        );
    }
    let next = first.saturating_add(whole.len());
    if !rest.is_empty() && (next..=next | 3).any(|page| access.family.is_secret(page)) {
        mask_data(frame);
    }
}

impl Pages {
    /// Which bytes of `frame` hold `bytes` of page number `index` of the data.
    fn place(&self, frame: &Frame, index: usize, bytes: Range<usize>) -> Range<usize> {
        let whole = self.span.byte_range();
        let scaled =
            |start: usize, scale: usize| start + scale * bytes.start..start + scale * bytes.end;
        match self.form {
            DataForm::Bytes if whole.len() == self.data.len() => {
                scaled(whole.start + PAGE_BYTES * index, 1)
            }
            DataForm::Words(notation) => {
                let words = text::tokens(&frame.bytes()[..whole.end], whole.start);
                let Some(word) = words
                    .get(index)
                    .filter(|_| words.len() * PAGE_BYTES == self.data.len())
                else {
                    return whole;
                };
                // Only a word of eight hex digits has two for each byte.
                match (notation, word.text) {
                    (Notation::Bare, digits) if digits.len() == 8 => scaled(word.start, 2),
                    (Notation::C, [_, b'x' | b'X', digits @ ..]) if digits.len() == 8 => {
                        scaled(word.start + 2, 2)
                    }
                    _ => word.place(),
                }
            }
            _ => whole,
        }
    }

    fn explain_page(&self, frame: &mut Frame, index: usize, page: usize, sent: [u8; PAGE_BYTES]) {
        let MemoryAccess {
            family, transfer, ..
        } = self.access;
        let plain = if transfer == Transfer::ReadInverted {
            sent.map(|byte| !byte)
        } else {
            sent
        };
        let (word, mut public_len) = (u32::from_be_bytes(plain), PAGE_BYTES);
        for secret in family.secrets(self.chip, page, word) {
            let data = frame.fields.iter_mut().filter(|field| field.name == "data");
            data.for_each(|field| field.secret = true);
            public_len = public_len.min(secret.bytes.start);
            let place = self.place(frame, index, secret.bytes.clone());
            frame.secret.mark(place.clone());
            // On another chip, zeros may be nothing but an empty page.
            let is_telling = |factory: &&[u8]| {
                family.maps(self.chip).count() == 1 || factory.iter().any(|&byte| byte != 0)
            };
            if secret
                .factory
                .filter(is_telling)
                .is_some_and(|factory| is_factory(frame, place, plain.ends_with(factory)))
            {
                raise_factory(frame, &format!("{} in page {page}", secret.what));
            }
        }
        let is_config = family.config_page() == Some(page);
        let layout = if is_config {
            family.layout(self.chip, &plain)
        } else {
            family.word_layout(page, word)
        };
        let Some(name) = is_config
            .then_some("config")
            .or(layout.first().map(|bits| bits.name))
        else {
            return;
        };
        let (place, public) = (
            self.place(frame, index, 0..public_len),
            &plain[..public_len],
        );
        if frame.blanks.overlaps(place.clone()) || frame.field(name).is_some() {
            return;
        }
        let span = Span::bytes(place.start, place.len());
        frame
            .fields
            .extend(is_config.then(|| Field::new("config", Value::hex(public), span)));
        frame.fields.extend(config_details(
            layout,
            public,
            span,
            place.len() == public_len,
        ));
        if let Some(lock) = family
            .certain_lock(self.chip, page, word)
            .filter(|_| transfer == Transfer::Write)
        {
            raise_irreversible(frame, lock);
        }
    }
}
