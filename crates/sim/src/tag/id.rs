//! A tag's family and identity, as `KIND:ID`.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use tagwire_core::Protocol::{self, *};
use tagwire_core::bitfield::word_of;

/// A tag's family and identity, such as `hitag1:12345678` or `fdx-b:999000000000042`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct TagId {
    kind: Protocol,
    /// The ID's bytes end here. For an animal, they are its 64-bit code.
    padded: [u8; 8],
    len: usize,
}

impl TagId {
    pub(crate) fn kind(self) -> Protocol {
        self.kind
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.padded[8 - self.len..]
    }

    pub(crate) fn number(self) -> u64 {
        u64::from_be_bytes(self.padded)
    }
}

impl FromStr for TagId {
    type Err = String;

    fn from_str(text: &str) -> Result<TagId, String> {
        let id: tagwire_spec::TagId = text.parse().map_err(|why| format!("{why}"))?;
        let (kind, mut bytes) = (id.protocol, id.bytes);
        match kind {
            // A simulated tag has an ID and pages, so only the first word counts.
            Em4x50 => bytes.truncate(4),
            Raw | Pcf793x => return Err(format!("a {kind} tag has no ID for a reader to give")),
            _ if bytes.len() > 8 => return Err("a simulated tag's ID has at most 64 bits".into()),
            _ => {}
        }
        Ok(TagId {
            kind,
            padded: word_of(&bytes).to_be_bytes(),
            len: if kind == T55xx { 8 } else { bytes.len() },
        })
    }
}

impl TryFrom<String> for TagId {
    type Error = String;

    fn try_from(text: String) -> Result<TagId, String> {
        text.parse()
    }
}

impl fmt::Display for TagId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (protocol, bytes) = (self.kind, self.bytes().to_vec());
        tagwire_spec::TagId {
            kind: protocol.name(),
            protocol,
            bytes,
        }
        .fmt(out)
    }
}
