//! A tag: its memory as delivered, and its state while it has power.

mod id;
mod rights;

use tagwire_core::Protocol;
use tagwire_core::Value;
use tagwire_core::layout::{BitField, HITAG2_CONFIG, factory};
use tagwire_host::{Family, animal};

pub use id::TagId;

use crate::scenario::{TagPlan, Window};

/// The smallest unit of a tag's memory.
pub(crate) type Page = [u8; 4];

/// Where a Q5 tag's second, 64-bit page starts in its memory here.
pub(crate) const Q5_PAGE_1: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Tag {
    pub(crate) id: TagId,
    pub(crate) pages: Vec<Page>,
    /// A bit for each page that a lock command has frozen.
    pub(crate) locked: u64,
    /// The Scotty key that it is formatted with, and whether that is for good.
    pub(crate) format: Option<(Vec<u8>, bool)>,
    pub(crate) window: Window,
    /// Which stay in the field this is.
    pub(crate) visit: Option<u128>,
    /// True if it receives the current command.
    pub(crate) reachable: bool,
    pub(crate) halted: bool,
    pub(crate) selected: bool,
    /// Whether it has been given its key or password.
    pub(crate) authenticated: bool,
}

/// A family's number of pages, where its ID lies, and the pages that are not 0 on delivery.
fn delivered(plan: &TagPlan) -> (usize, usize, Vec<(usize, Page)>) {
    let ([o, n], [high, middle, low]) = (factory::HITAG2_KEY_HIGH, factory::HITAG2_TAG_PASSWORD);
    let password = factory::HITAG2_PASSWORD;
    match plan.id.kind() {
        Protocol::Hitag1 => (64, 0, vec![(1, [0xFF, 0x37, 0, 0])]),
        Protocol::HitagS => (
            64,
            0,
            vec![
                (1, [0xCA, 0, 0, high]),
                (2, [middle, low, o, n]),
                (3, password),
            ],
        ),
        Protocol::Hitag2 => (
            8,
            0,
            vec![
                (1, password),
                (2, [0, 0, o, n]),
                (3, [0x06, high, middle, low]),
            ],
        ),
        Protocol::Em4305 => (
            16,
            1,
            vec![(0, [0, 0x04, 0, 0x72]), (4, [0, 0x02, 0, 0x8F])],
        ),
        Protocol::Em4x50 => (34, 32, Vec::new()),
        Protocol::T55xx => (10, Q5_PAGE_1, vec![(0, [0x60, 0x01, 0xF0, 0x04])]),
        Protocol::Tiris => (if plan.multipage { 34 } else { 2 }, 0, Vec::new()),
        _ => (0, 0, Vec::new()),
    }
}

/// The value of the bit field called `name` in a configuration.
fn setting(layout: &[BitField], name: &str, config: &[u8]) -> Option<Value> {
    layout.iter().find(|bits| bits.name == name)?.read(config)
}

impl Tag {
    pub(crate) fn new(plan: &TagPlan) -> Tag {
        let (count, id_page, preset) = delivered(plan);
        let id = (id_page..).zip(plan.id.bytes().as_chunks().0.iter().copied());
        let given = plan.pages.iter();
        let given = given.filter_map(|(page, word)| Some((page.parse().ok()?, word.0)));
        let mut pages = vec![[0; 4]; count];
        for (page, data) in id
            .chain(preset)
            .chain(given)
            .filter(|(page, _)| *page < count)
        {
            pages[page] = data;
        }
        Tag {
            id: plan.id,
            pages,
            locked: 0,
            format: None,
            window: plan.window(),
            visit: None,
            reachable: false,
            halted: false,
            selected: false,
            authenticated: false,
        }
    }

    pub(crate) fn page_count(&self) -> usize {
        self.pages.len()
    }

    pub(crate) fn is(&self, kind: Protocol) -> bool {
        self.id.kind() == kind
    }

    pub(crate) fn is_of(&self, family: Family) -> bool {
        match family {
            Family::Hitag1 => self.is(Protocol::Hitag1) || self.is(Protocol::HitagS),
            Family::Hitag2 => self.is(Protocol::Hitag2),
            Family::Em4305 => self.is(Protocol::Em4305),
            Family::Q5 => self.is(Protocol::T55xx),
            Family::Titan => self.is(Protocol::Em4x50),
        }
    }

    pub(crate) fn deselect(&mut self) {
        (self.selected, self.authenticated) = (false, false);
    }

    pub(crate) fn lose_power(&mut self) {
        self.deselect();
        self.halted = false;
    }

    /// Whether it is a HITAG 2 tag whose configuration gives the setting `name` this value.
    pub(crate) fn hitag2_has(&self, name: &str, word: &'static str) -> bool {
        self.is(Protocol::Hitag2)
            && setting(HITAG2_CONFIG, name, &self.pages[3]) == Some(Value::Word(word))
    }

    /// Whether it is a HITAG 2 tag that waits for a login, and is in no public mode.
    pub(crate) fn awaits_login(&self) -> bool {
        self.hitag2_has("tag_mode", "hitag2")
    }

    /// The EM4100 ID that it sends unasked, as such a tag or in public mode A.
    pub(crate) fn em4100_id(&self) -> Option<Vec<u8>> {
        if self.is(Protocol::Em4100) {
            return Some(self.id.bytes().to_vec());
        }
        let bits = self
            .hitag2_has("tag_mode", "public_a")
            .then(|| self.long_word(4))?;
        let rows = (0..10).map(|row| bits >> (50 - 5 * row) & 0x1F);
        let columns = rows.clone().fold(bits & 0x1F, |sum, row| sum ^ row & 0x1E);
        let valid = bits >> 55 == 0x1FF
            && columns == 0
            && rows.clone().all(|row| row.count_ones() % 2 == 0);
        let id = rows.fold(0, |id, row| id << 4 | row >> 1);
        valid.then(|| id.to_be_bytes()[3..].to_vec())
    }

    /// The 128 bits that it sends unasked, as an FDX-B tag or in public mode B.
    pub(crate) fn fdx_b_bits(&self) -> Option<[u8; 16]> {
        match self.is(Protocol::FdxB) {
            true => Some(animal::stream(self.id.number())),
            false if self.hitag2_has("tag_mode", "public_b") => {
                self.pages[4..8].as_flattened().try_into().ok()
            }
            false => None,
        }
    }

    /// This page and the next as one number.
    pub(crate) fn long_word(&self, page: usize) -> u64 {
        let word = |page: usize| u64::from(u32::from_be_bytes(self.pages[page]));
        word(page) << 32 | word(page + 1)
    }
}
