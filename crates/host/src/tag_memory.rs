//! What the pages of each tag family hold: secrets, configuration and lock bits.

use std::ops::Range;

use tagwire_core::layout::{BitField, HITAG1_CONFIG, HITAG2_CONFIG, factory};
use tagwire_core::{Code, Field, Frame, Severity, Span, Value};

use crate::redact::is_factory;

/// A family of tags whose memory the host can address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// HITAG 1 and HITAG S.
    Hitag1,
    /// HITAG 2.
    Hitag2,
    /// EM4305.
    Em4305,
    /// Q5 and T55xx, page 0.
    Q5,
    /// EM4x50.
    Titan,
}

/// The secret part of a page.
struct Secret {
    bytes: Range<usize>,
    what: &'static str,
    /// What the page ends in on delivery.
    factory: Option<&'static [u8]>,
}

impl Family {
    fn secret(self, page: usize) -> Option<Secret> {
        let (bytes, what, factory): (_, _, Option<&[u8]>) = match (self, page) {
            (Family::Hitag1, 2..=3) => (0..4, "the key", Some(&factory::HITAG1_SECRET)),
            (Family::Hitag1, 4..=7) => (0..4, "the logdata", Some(&factory::HITAG1_SECRET)),
            (Family::Hitag2, 1) => (0..4, "the password or key", Some(&factory::HITAG2_PASSWORD)),
            (Family::Hitag2, 2) => (0..4, "the key's high part", Some(&factory::HITAG2_KEY_HIGH)),
            (Family::Hitag2, 3) => (
                1..4,
                "the tag's password",
                Some(&factory::HITAG2_TAG_PASSWORD),
            ),
            (Family::Em4305, 2) | (Family::Q5, 7) | (Family::Titan, 0) => {
                (0..4, "the password", None)
            }
            _ => return None,
        };
        Some(Secret {
            bytes,
            what,
            factory,
        })
    }

    /// Whether `page` holds a key or a password.
    pub fn is_secret(self, page: usize) -> bool {
        self.secret(self.wrap(page)).is_some()
    }

    /// The page that an address reaches. A HITAG 2 command has three address bits on the air.
    fn wrap(self, page: usize) -> usize {
        if self == Family::Hitag2 {
            page % 8
        } else {
            page
        }
    }

    /// The layout of `page`, and how many of its bytes that covers, if it is the configuration.
    fn config(self, page: usize) -> Option<(&'static [BitField], usize)> {
        match (self, page) {
            (Family::Hitag1, 1) => Some((HITAG1_CONFIG, 4)),
            (Family::Hitag2, 3) => Some((HITAG2_CONFIG, 1)),
            _ => None,
        }
    }

    /// What writing `data` to `page` does for good.
    fn lock(self, page: usize, data: &[u8; 4]) -> Option<&'static str> {
        match (self, page) {
            (Family::Hitag1, 1) if data[1] & 0x08 != 0 => {
                Some("sets bit 3 of configuration byte 1, which ruins a Vegas tag")
            }
            (Family::Hitag1, 1) if data[1] & 0x10 == 0 => {
                Some("clears the lock bit, which freezes the configuration page")
            }
            (Family::Hitag2, 3) => match data[0] >> 6 {
                0b11 => Some("sets configuration bits 6 and 7, which lock pages 1 to 3"),
                0b10 => Some("sets configuration bit 7, which locks pages 1 and 2"),
                0b01 => Some("sets configuration bit 6, which freezes page 3"),
                _ => None,
            },
            _ => None,
        }
    }
}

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
            let page = self.family.wrap(self.first.saturating_add(index));
            let plain = if self.transfer == Transfer::ReadInverted {
                sent.map(|byte| !byte)
            } else {
                *sent
            };
            let place =
                |bytes: Range<usize>| (self.place)(4 * index + bytes.start..4 * index + bytes.end);
            if let Some(secret) = self.family.secret(page) {
                frame
                    .fields
                    .iter_mut()
                    .filter(|field| field.name == "data")
                    .for_each(|field| field.secret = true);
                let place = place(secret.bytes);
                frame.secret.mark(place.clone());
                if secret
                    .factory
                    .is_some_and(|factory| is_factory(frame, place, plain.ends_with(factory)))
                {
                    raise_factory(frame, &format!("{} in page {page}", secret.what));
                }
            }
            if let Some((layout, len)) = self.family.config(page)
                && !frame.blanks.overlaps(place(0..len))
                && frame.field("config").is_none()
            {
                push_config(frame, layout, &plain[..len], place(0..len));
                if let Some(lock) = self
                    .family
                    .lock(page, &plain)
                    .filter(|_| self.transfer == Transfer::Write)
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
