//! What the pages of each tag family hold: secrets, configuration and lock bits.

mod pages;

use std::ops::Range;

use tagwire_core::Protocol;
use tagwire_core::layout::{BitField, HITAG_S_CONFIG, HITAG1_CONFIG, HITAG2_CONFIG, factory};

pub(crate) use pages::{
    Pages, Transfer, push_config, raise_factory, raise_irreversible, withdraw_id,
};

/// A family of tags that the same commands address.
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

/// A test of some bits of a 32-bit word. A page's first byte is the word's highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern {
    mask: u32,
    value: u32,
    /// True if the test is that the bits differ from `value`.
    differs: bool,
}

impl Pattern {
    const ALWAYS: Pattern = Pattern::equal(0, 0);

    pub(crate) const fn equal(mask: u32, value: u32) -> Pattern {
        Pattern {
            mask,
            value,
            differs: false,
        }
    }

    const fn unequal(mask: u32, value: u32) -> Pattern {
        Pattern {
            mask,
            value,
            differs: true,
        }
    }

    pub(crate) const fn any_set(mask: u32) -> Pattern {
        Pattern::unequal(mask, 0)
    }

    pub(crate) fn matches(self, word: u32) -> bool {
        (word & self.mask == self.value) != self.differs
    }

    /// An unknown word may match anything.
    pub(crate) fn may_match(self, word: Option<u32>) -> bool {
        word.is_none_or(|word| self.matches(word))
    }
}

/// The memory of one kind of chip. A page that is not named holds user data.
struct MemoryMap {
    family: Family,
    chip: Protocol,
    /// How many low bits of an address select a page. Reader or tag may drop the others.
    address_bits: u32,
    secrets: &'static [Secret],
    config: Option<Config>,
    /// The first that matches a write describes it.
    locks: &'static [Lock],
}

/// The secret part of some pages.
struct Secret {
    pages: Range<usize>,
    bytes: Range<usize>,
    /// What the page must hold for those bytes to be a secret.
    when: Pattern,
    what: &'static str,
    /// What the page ends in on delivery.
    factory: Option<&'static [u8]>,
}

/// The configuration page, which also tells the chips of a family apart.
struct Config {
    page: usize,
    layout: &'static [BitField],
    /// What the page holds on every such chip.
    always: Pattern,
    /// What it holds on those seen so far. This picks a layout, and never lowers a risk.
    usually: Pattern,
}

/// A write that can shut the owner out of a tag.
struct Lock {
    page: usize,
    when: Pattern,
    /// True if nothing can undo it, not even the right password.
    permanent: bool,
    does: &'static str,
}

const fn secret(pages: Range<usize>, what: &'static str, factory: Option<&'static [u8]>) -> Secret {
    Secret {
        pages,
        bytes: 0..4,
        when: Pattern::ALWAYS,
        what,
        factory,
    }
}

const fn permanent(page: usize, when: Pattern, does: &'static str) -> Lock {
    Lock {
        page,
        when,
        permanent: true,
        does,
    }
}

const fn protects(page: usize, when: Pattern, does: &'static str) -> Lock {
    Lock {
        page,
        when,
        permanent: false,
        does,
    }
}

const HITAG_S_AUTHENTICATION: Pattern = Pattern::any_set(0x0080_0000);

/// HITAG 1 and 2 follow chapter 4 of the rmxx1 manual, and the others their data sheets.
#[rustfmt::skip]
static MAPS: &[MemoryMap] = &[
    MemoryMap {
        family: Family::Hitag1,
        chip: Protocol::Hitag1,
        address_bits: 6,
        secrets: &[
            secret(2..4, "the key", Some(&factory::HITAG1_SECRET)),
            secret(4..8, "the logdata", Some(&factory::HITAG1_SECRET)),
        ],
        config: Some(Config {
            page: 1,
            layout: HITAG1_CONFIG,
            // No write changes bits 5 and 7 of byte 1 (Vegas manual 5.3.4).
            always: Pattern::equal(0x00A0_0000, 0x0020_0000),
            usually: Pattern::ALWAYS,
        }),
        locks: &[
            permanent(1, Pattern::any_set(0x0008_0000), "sets bit 3 of configuration byte 1, which ruins a Vegas tag"),
            permanent(1, Pattern::equal(0x0010_0000, 0), "clears the lock bit, which freezes the configuration page of a HITAG 1"),
        ],
    },
    MemoryMap {
        family: Family::Hitag1,
        chip: Protocol::HitagS,
        address_bits: 6,
        secrets: &[
            Secret { bytes: 3..4, when: HITAG_S_AUTHENTICATION, ..secret(1..2, "the password's high byte", None) },
            secret(2..3, "the password and the key's high part", Some(&factory::HITAG_S_PAGE_2)),
            secret(3..4, "the key's low part", Some(&factory::HITAG2_PASSWORD)),
        ],
        config: Some(Config {
            page: 1,
            layout: HITAG_S_CONFIG,
            // The low bits of CON0 give the memory's size, and 3 is no size.
            always: Pattern::unequal(0x0300_0000, 0x0300_0000),
            usually: Pattern::equal(0xFC00_0000, 0xC800_0000),
        }),
        locks: &[
            permanent(1, Pattern::any_set(0x0002_0000), "sets LCON, which freezes the configuration and the lock bits of a HITAG S"),
            protects(1, Pattern::any_set(0x0001_0000), "sets LKP, which locks the key and password of a HITAG S"),
            protects(1, Pattern::any_set(0x0000_FF00), "sets lock bits in CON2 of a HITAG S, which stay set if LCON is"),
            protects(1, HITAG_S_AUTHENTICATION, "makes a HITAG S demand its key"),
            protects(1, Pattern::any_set(0x000C_0000), "makes a HITAG S talk first, so that the usual commands miss it"),
        ],
    },
    MemoryMap {
        family: Family::Hitag2,
        chip: Protocol::Hitag2,
        address_bits: 3,
        secrets: &[
            secret(1..2, "the password or key", Some(&factory::HITAG2_PASSWORD)),
            secret(2..3, "the key's high part", Some(&factory::HITAG2_KEY_HIGH)),
            Secret { bytes: 1..4, ..secret(3..4, "the tag's password", Some(&factory::HITAG2_TAG_PASSWORD)) },
        ],
        config: Some(Config { page: 3, layout: HITAG2_CONFIG, always: Pattern::ALWAYS, usually: Pattern::ALWAYS }),
        locks: &[
            permanent(3, Pattern::equal(0xC000_0000, 0xC000_0000), "sets configuration bits 6 and 7, which lock pages 1 to 3"),
            permanent(3, Pattern::any_set(0x8000_0000), "sets configuration bit 7, which locks pages 1 and 2"),
            permanent(3, Pattern::any_set(0x4000_0000), "sets configuration bit 6, which freezes page 3"),
        ],
    },
    MemoryMap {
        family: Family::Em4305,
        chip: Protocol::Em4305,
        address_bits: 4,
        secrets: &[secret(2..3, "the password", None)],
        config: None,
        locks: &[
            protects(4, Pattern::any_set(0x0014_0000), "makes the tag demand its password"),
            protects(14, Pattern::any_set(u32::MAX), "sets bits of a protection word"),
            protects(15, Pattern::any_set(u32::MAX), "sets bits of a protection word"),
        ],
    },
    // No reply tells a Q5 from a T55xx, so the bits of both count.
    MemoryMap {
        family: Family::Q5,
        chip: Protocol::T55xx,
        address_bits: 3,
        secrets: &[secret(7..8, "the password", None)],
        config: None,
        locks: &[
            protects(0, Pattern::any_set(0x0000_0400), "turns on the password mode of a Q5"),
            protects(0, Pattern::any_set(0x0000_0010), "turns on the password mode of a T55xx"),
            protects(0, Pattern::equal(0x0002_0100, 0x0002_0100), "sets the OTP bit of a T55xx, which locks every block"),
        ],
    },
    MemoryMap {
        family: Family::Titan,
        chip: Protocol::Em4x50,
        address_bits: 6,
        secrets: &[secret(0..1, "the password", None)],
        config: None,
        locks: &[
            protects(1, Pattern::any_set(u32::MAX), "protects words of the tag"),
            // This is bit 16 in either bit order; the manual gives none.
            protects(2, Pattern::any_set(0x0001_8000), "makes the tag demand its password"),
        ],
    },
];

/// The word that starts with `bytes`.
fn word(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| {
        bytes.get(index).copied().unwrap_or(0)
    }))
}

/// The item, if there is exactly one.
fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

impl MemoryMap {
    fn can_have(&self, config: u32) -> bool {
        self.config
            .as_ref()
            .is_some_and(|own| own.always.matches(config))
    }
}

impl Family {
    /// The map of `chip` if that is of this family, else the maps of all its chips.
    fn maps(self, chip: Option<Protocol>) -> impl Iterator<Item = &'static MemoryMap> + Clone {
        let all = MAPS.iter().filter(move |map| map.family == self);
        let chip = chip.filter(|chip| all.clone().any(|map| map.chip == *chip));
        all.filter(move |map| chip.is_none_or(|chip| map.chip == chip))
    }

    /// The family of a chip.
    pub fn of(chip: Protocol) -> Option<Family> {
        Some(MAPS.iter().find(|map| map.chip == chip)?.family)
    }

    /// Its chips; the family is named after the first.
    pub fn chips(self) -> impl Iterator<Item = Protocol> {
        self.maps(None).map(|map| map.chip)
    }

    /// The page that an address reaches.
    pub fn page(self, address: usize) -> usize {
        let bits = self.maps(None).map(|map| map.address_bits).min();
        bits.map_or(address, |bits| address % (1 << bits))
    }

    /// Whether `address` may reach a key or a password, on any of its chips.
    pub fn is_secret(self, address: usize) -> bool {
        let mut secrets = self.maps(None).flat_map(|map| map.secrets);
        secrets.any(|secret| secret.pages.contains(&self.page(address)))
    }

    /// Whether `address` reaches a key or a password on `chip`, however that is configured.
    pub fn is_secret_on(self, chip: Option<Protocol>, address: usize) -> bool {
        let page = self.page(address);
        let mut secrets = self.maps(chip).flat_map(|map| map.secrets);
        secrets.any(|secret| secret.pages.contains(&page) && secret.when == Pattern::ALWAYS)
    }

    /// The chip that a configuration page was read from, if no other can hold that value.
    pub fn identify(self, config: &[u8]) -> Option<Protocol> {
        only(self.maps(None).filter(|map| map.can_have(word(config)))).map(|map| map.chip)
    }

    /// The layouts of its chips' configuration pages.
    pub(crate) fn layouts(self) -> impl Iterator<Item = &'static [BitField]> {
        self.maps(None)
            .filter_map(|map| Some(map.config.as_ref()?.layout))
    }

    /// The layout of a configuration page; empty if the value is as likely on another chip.
    pub(crate) fn layout(self, chip: Option<Protocol>, config: &[u8]) -> &'static [BitField] {
        let maps = self.maps(chip.or_else(|| self.identify(config)));
        let configs = maps.filter_map(|map| map.config.as_ref());
        only(configs.clone())
            .or_else(|| only(configs.filter(|own| own.usually.matches(word(config)))))
            .map_or(&[], |own| own.layout)
    }

    fn config_page(self) -> Option<usize> {
        self.maps(None)
            .find_map(|map| Some(map.config.as_ref()?.page))
    }

    fn secrets(
        self,
        chip: Option<Protocol>,
        page: usize,
        word: u32,
    ) -> impl Iterator<Item = &'static Secret> {
        let secrets = self.maps(chip).flat_map(|map| map.secrets);
        secrets.filter(move |secret| secret.pages.contains(&page) && secret.when.matches(word))
    }

    /// What a write of the configuration does for good on every chip that it can be meant for.
    fn certain_lock(self, chip: Option<Protocol>, page: usize, word: u32) -> Option<&'static str> {
        let maps = self.maps(chip.or_else(|| self.identify(&word.to_be_bytes())));
        let applies = |lock: &&Lock| lock.permanent && lock.page == page && lock.when.matches(word);
        let locks = maps.map(|map| map.locks.iter().find(applies));
        Some(locks.reduce(|first, other| other.and(first))??.does)
    }

    /// How a write could shut the owner out. What is `None` counts as the worst that it could be.
    pub(crate) fn possible_lock(
        self,
        chip: Option<Protocol>,
        address: Option<usize>,
        word: Option<u32>,
    ) -> Option<&'static str> {
        let Some(page) = address.map(|address| self.page(address)) else {
            return Some("writes to a page that holds lock bits or a key");
        };
        let mut locks = self.maps(chip).flat_map(|map| map.locks);
        let lock = locks.find(|lock| lock.page == page && lock.when.may_match(word));
        let overwrites = self.is_secret_on(chip, page);
        overwrites
            .then_some("overwrites a key or a password")
            .or(lock.map(|lock| lock.does))
    }
}
