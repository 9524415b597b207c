//! `KIND:ID`, as `synth`, `simulate` and scenarios name a tag.

use std::fmt;
use std::str::FromStr;

use tagwire_core::text::parse_hex;
use tagwire_core::{Protocol, Value};

use crate::registry::{cards, tag, tags};
use crate::tag::TagFormat;
use crate::tag::native::NATIVE_KINDS;

/// Every kind of tag, with the form of its ID.
pub fn tag_kinds() -> Vec<(&'static str, String)> {
    let kind = |it: &&TagFormat| Some((it.protocol.name(), it.made_from()?.form()));
    let described = tags().iter().filter_map(kind);
    let native = NATIVE_KINDS.iter().map(|it| (it.name, it.form.to_owned()));
    described.chain(native).collect()
}

/// Why text names no tag.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TagIdError {
    /// The text is not `KIND:ID` with a known kind.
    #[error("expected KIND:ID, as in em4100:0400193CBE, where KIND is one of {}", tag_kinds().iter().map(|kind| kind.0).collect::<Vec<_>>().join(", "))]
    Kind,
    /// The ID does not suit this kind.
    #[error("expected {}: and {}", .0, tag_kinds().iter().find(|kind| kind.0 == *.0).map_or("", |kind| &kind.1))]
    Id(&'static str),
    /// Tags of this kind are only read.
    #[error("tagwire reads {0} tags, but does not make their signal")]
    ReadOnly(&'static str),
}

/// A tag's kind and identity, such as `hitag1:12345678` or `fdx-b:999000000000042`.
///
/// Case does not matter, and spaces, `-`, `_` and `:` may part the digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TagId {
    /// The protocol's name, or that of a variant such as `tiris-rw`.
    pub kind: &'static str,
    /// What it speaks.
    pub protocol: Protocol,
    /// The ID, highest byte first. For an animal, this is its 64-bit code.
    pub bytes: Vec<u8>,
}

impl TagId {
    /// The description of its kind, unless Rust code decodes that.
    pub fn format(&self) -> Option<&'static TagFormat> {
        tag(self.protocol)
    }

    /// The ID as frames show it.
    pub fn value(&self) -> Value {
        let id = self.format().and_then(TagFormat::made_from);
        id.map_or_else(|| Value::hex(&self.bytes), |id| id.value(&self.bytes))
    }
}

impl FromStr for TagId {
    type Err = TagIdError;

    fn from_str(text: &str) -> Result<TagId, TagIdError> {
        let (name, id) = text.split_once(':').unwrap_or((text, ""));
        let (name, id) = (
            name.to_ascii_lowercase(),
            id.replace([' ', '-', '_', ':'], ""),
        );
        let (kind, protocol, bytes) = match NATIVE_KINDS.iter().find(|it| it.name == name) {
            Some(kind) => {
                let fits = |len| (1..=kind.words).any(|words| len == words * kind.bytes);
                (
                    kind.name,
                    kind.protocol,
                    parse_hex(&id).filter(|it| fits(it.len())),
                )
            }
            None => {
                let is_named = |it: &&&TagFormat| it.protocol.name() == name;
                let format = tags().iter().find(is_named);
                let format = format.or_else(|| cards().iter().find(is_named));
                let format = format.ok_or(TagIdError::Kind)?;
                let kind = format.protocol.name();
                let field = format.made_from().ok_or(TagIdError::ReadOnly(kind))?;
                (kind, format.protocol, field.bytes(&id))
            }
        };
        let bytes = bytes.ok_or(TagIdError::Id(kind))?;
        Ok(TagId {
            kind,
            protocol,
            bytes,
        })
    }
}

impl fmt::Display for TagId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.kind, self.value())
    }
}
