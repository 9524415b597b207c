//! The tables and keys of a scenario file, version 1.

mod value;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use toml::Spanned;

pub(crate) use value::{ProtocolName, Rate, Seconds, Window, Word};

use crate::tag::{Tag, TagId};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct File {
    #[serde(rename = "version")]
    _version: u32,
    pub(crate) title: Option<String>,
    pub(crate) protocol: Option<ProtocolName>,
    pub(crate) baud: Option<Spanned<u32>>,
    #[serde(default)]
    pub(crate) seed: u64,
    pub(crate) duration: Option<Seconds>,
    #[serde(default, rename = "reader")]
    pub(crate) readers: Vec<Spanned<ReaderPlan>>,
    #[serde(default, rename = "tag")]
    pub(crate) tags: Vec<Spanned<TagPlan>>,
    #[serde(default, rename = "fault")]
    pub(crate) faults: Vec<Spanned<Fault>>,
    pub(crate) host: Option<Spanned<HostPlan>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReaderPlan {
    pub(crate) node: u8,
    pub(crate) serial: Option<String>,
    pub(crate) proximity: bool,
    /// Whether it starts in KeyInit mode.
    pub(crate) keyinit: bool,
    pub(crate) inputs: u8,
    pub(crate) secrets: BTreeMap<String, Word>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TagPlan {
    pub(crate) id: TagId,
    pub(crate) node: Option<u8>,
    #[serde(default)]
    pub(crate) pages: BTreeMap<String, Word>,
    #[serde(default)]
    pub(crate) multipage: bool,
    #[serde(default)]
    from: Seconds,
    until: Option<Seconds>,
    every: Option<Seconds>,
}

impl TagPlan {
    /// A tag as delivered, which is always in the first reader's field.
    pub(crate) fn new(id: TagId) -> TagPlan {
        TagPlan {
            id,
            node: None,
            pages: BTreeMap::new(),
            multipage: false,
            from: Seconds::default(),
            until: None,
            every: None,
        }
    }

    pub(crate) fn tag(&self) -> Tag {
        let pages = self.pages.iter();
        let given = pages.filter_map(|(page, word)| Some((page.parse().ok()?, word.0)));
        Tag::new(self.id, self.multipage, given)
    }

    pub(crate) fn window(&self) -> Window {
        let TagPlan {
            from, until, every, ..
        } = *self;
        Window { from, until, every }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    Noise,
    LostBytes,
    Slow,
    Silent,
    WeakTag,
    Deaf,
    CrossRead,
    AntennaOverload,
    FalseCollisions,
    WrongKey,
    LowEnergy,
    EepromFailure,
    CutStart,
    CutEnd,
    FloatingBus,
    BrownOut,
    HostStall,
    NodeDropped,
}

/// Whose bytes a fault of the line hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Side {
    Host,
    Reader,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    pub(crate) rate: Option<Rate>,
    pub(crate) direction: Option<Side>,
    pub(crate) node: Option<u8>,
    pub(crate) tag: Option<TagId>,
    /// Whose tags a cross-read reaches.
    pub(crate) neighbour: Option<u8>,
    pub(crate) delay: Option<Seconds>,
    #[serde(default)]
    from: Seconds,
    until: Option<Seconds>,
    every: Option<Seconds>,
}

impl Fault {
    pub(crate) fn window(&self) -> Window {
        let Fault {
            from, until, every, ..
        } = *self;
        Window { from, until, every }
    }
}

/// What the model host does besides reading tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Task {
    Write,
    Authenticate,
    Keyinit,
    Eeprom,
    Antenna,
    Fft,
    Door,
}

/// A rule that the model host breaks, named for the finding that this raises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mistake {
    BlockDelay,
    CharDelay,
    FftWait,
    ChecksumMode,
    UnverifiedWrite,
    ResetDuringRead,
    OutOfOrder,
    OutOfTurn,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HostPlan {
    pub(crate) interval: Option<Seconds>,
    pub(crate) timeout: Option<Seconds>,
    pub(crate) set_baud: Option<u32>,
    pub(crate) read_once: bool,
    pub(crate) human: bool,
    pub(crate) tasks: Vec<Task>,
    pub(crate) mistakes: Vec<Mistake>,
}
