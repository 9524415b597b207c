//! A tag's family and identity, as `KIND:ID`.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use tagwire_core::Protocol::{self, *};
use tagwire_core::text::parse_hex;
use tagwire_host::animal;

/// Each family, and how many bytes its ID has.
const KINDS: [(Protocol, usize); 10] = [
    (Hitag1, 4),
    (HitagS, 4),
    (Hitag2, 4),
    (Em4100, 5),
    (FdxB, 8),
    (Tiris, 8),
    (Trovan, 5),
    (Em4x50, 4),
    (Em4305, 4),
    (T55xx, 8),
];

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

    pub(crate) fn is_read_by(self, reader: Protocol) -> bool {
        match reader {
            Vegas => self.kind == Hitag1,
            Rmxx1 => matches!(self.kind, Hitag1 | HitagS | Hitag2 | Em4100 | FdxB),
            _ => true,
        }
    }
}

impl FromStr for TagId {
    type Err = String;

    fn from_str(text: &str) -> Result<TagId, String> {
        let (name, id) = text.split_once(':').unwrap_or((text, ""));
        let Some(&(kind, len)) = KINDS
            .iter()
            .find(|(kind, _)| kind.name().eq_ignore_ascii_case(name))
        else {
            let kinds = KINDS.map(|(kind, _)| kind.name()).join(", ");
            return Err(format!("expected KIND:ID, where KIND is one of {kinds}"));
        };
        let number = if kind == FdxB {
            let expected = "expected fdx-b: and 15 digits, the last 12 at most 274877906943";
            animal::from_id(id).ok_or(expected)?
        } else {
            let bytes = parse_hex(id).filter(|bytes| bytes.len() == len);
            let bytes = bytes.ok_or(format!("expected {kind}: and {} hex digits", 2 * len))?;
            bytes
                .iter()
                .fold(0, |number, &byte| number << 8 | u64::from(byte))
        };
        Ok(TagId {
            kind,
            padded: number.to_be_bytes(),
            len,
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
        let (kind, number) = (self.kind, self.number());
        match kind {
            FdxB => write!(
                out,
                "{kind}:{:03}{:012}",
                number >> 38 & 0x3FF,
                number & ((1 << 38) - 1)
            ),
            _ => write!(out, "{kind}:{number:0digits$X}", digits = 2 * self.len),
        }
    }
}
