//! Which pages a tag lets the reader read and write.
//!
//! HITAG 1 and 2 follow chapter 4 of the rmxx1 manual. The readers' manuals say little of the other
//! families, so their rules are the common ones of their data sheets, simplified.

use tagwire_core::{Protocol, Value};
use tagwire_spec::memory;

use super::{Page, Tag, bit_field};

/// Bits 5 to 7 of a HITAG 1 tag's second configuration byte never change (Vegas manual 5.3.4).
const HITAG1_FIXED_BITS: u8 = 0xE0;

/// The first HITAG S page that each lock bit protects, from bit 7 down.
const HITAG_S_LOCKS: [usize; 8] = [4, 6, 8, 12, 16, 24, 32, 48];

#[derive(Clone, Copy)]
struct Rights {
    read: bool,
    write: bool,
}

fn rights(read: bool, write: bool) -> Rights {
    Rights { read, write }
}

impl Rights {
    fn only_if(self, open: bool) -> Rights {
        rights(self.read && open, self.write && open)
    }
}

impl Tag {
    /// `None` if the tag refuses any of the pages.
    pub(crate) fn read_pages(&self, first: usize, count: usize) -> Option<Vec<u8>> {
        let read = |page| self.rights(page).read.then(|| self.pages[page]);
        let pages: Option<Vec<Page>> = (first..first.saturating_add(count)).map(read).collect();
        Some(pages?.concat())
    }

    /// Writes up to the first page that the tag refuses, and says whether it took all.
    pub(crate) fn write_pages(&mut self, first: usize, data: &[u8]) -> bool {
        let mut pages = (first..=usize::MAX).zip(data.as_chunks().0);
        pages.all(|(page, data)| self.write(page, *data))
    }

    /// Says whether the tag took the write.
    pub(crate) fn write(&mut self, page: usize, mut data: Page) -> bool {
        if !self.rights(page).write || self.locked >> page & 1 == 1 {
            return false;
        }
        let old = self.pages[page];
        match (self.id.kind(), page) {
            (Protocol::Hitag1, 1) => {
                data[1] = data[1] & !HITAG1_FIXED_BITS | old[1] & HITAG1_FIXED_BITS
            }
            (Protocol::HitagS, 1) => data[0] = old[0],
            (Protocol::Hitag2, _) => {
                let kept = u32::from_be_bytes(old) & self.permanent_bits(page);
                data = (u32::from_be_bytes(data) | kept).to_be_bytes();
            }
            _ => {}
        }
        self.pages[page] = data;
        true
    }

    /// The lock bits of a page, which can be set but never cleared.
    fn permanent_bits(&self, page: usize) -> u32 {
        let locks = memory::map(self.id.kind())
            .into_iter()
            .flat_map(|map| map.locks);
        let locks = locks.filter(|lock| lock.permanent && lock.page == page);
        locks.fold(0, |bits, lock| bits | lock.when.mask)
    }

    /// Whether a HITAG 1 tag has been given the bit that disables it for good.
    pub(crate) fn is_disabled(&self) -> bool {
        self.is(Protocol::Hitag1) && self.flag("tag_disabled")
    }

    fn rights(&self, page: usize) -> Rights {
        match self.id.kind() {
            _ if page >= self.pages.len() => rights(false, false),
            Protocol::Hitag1 => self.hitag1_rights(page),
            Protocol::HitagS => self.hitag_s_rights(page),
            Protocol::Hitag2 => self.hitag2_rights(page),
            Protocol::Em4305 => {
                rights(page != 2, page != 1 && page < 14).only_if(self.authenticated)
            }
            Protocol::Em4x50 => self.titan_rights(page),
            Protocol::T55xx => {
                let setting = bit_field(memory::layout("q5"), "password_required", self.pages[0]);
                let wants_password = setting == Some(Value::Flag(true));
                rights(true, true).only_if(self.authenticated || !wants_password)
            }
            _ => rights(true, true),
        }
    }

    fn flag(&self, name: &str) -> bool {
        self.setting(name) == Some(Value::Flag(true))
    }

    fn hitag1_rights(&self, page: usize) -> Rights {
        let block = || rights(true, self.flag(&format!("block_{}_writable", page / 4)));
        match page {
            0 => rights(true, false),
            1 => rights(true, !self.flag("config_locked")),
            2..4 => rights(false, self.flag("keys_writable")).only_if(self.authenticated),
            4..8 => {
                rights(true, true).only_if(self.authenticated && self.flag("logdata_accessible"))
            }
            8..16 => block().only_if(self.authenticated),
            16..32 => block().only_if(self.authenticated || self.flag("blocks_4_7_public")),
            _ => rights(true, true),
        }
    }

    fn hitag_s_rights(&self, page: usize) -> Rights {
        let [wants_key, config_locked, keys_locked] =
            ["authentication_required", "config_locked", "keys_locked"].map(|it| self.flag(it));
        let locks = self
            .setting("lock_bits")
            .and_then(|it| it.as_number())
            .unwrap_or(0);
        let own = match page {
            0 => rights(true, false),
            1 => rights(true, !config_locked),
            2..4 => rights(!(keys_locked && wants_key), !keys_locked),
            _ => {
                let area = HITAG_S_LOCKS.partition_point(|first| *first <= page);
                rights(true, locks >> (8 - area) & 1 == 0)
            }
        };
        own.only_if(self.authenticated || !wants_key)
    }

    fn hitag2_rights(&self, page: usize) -> Rights {
        let open = |name| !self.flag(name);
        let keys_open = open("pages_1_2_locked");
        match page {
            0 => rights(true, false),
            1 => rights(keys_open, keys_open),
            2 => rights(
                keys_open || self.hitag2_has("security", "password"),
                keys_open,
            ),
            3 => rights(true, open("page_3_locked")),
            4..6 => rights(true, open("pages_4_5_read_only")),
            _ => rights(true, open("pages_6_7_read_only")),
        }
    }

    /// Word 1 gives the first and last word that need a login to read, and that cannot be written.
    fn titan_rights(&self, page: usize) -> Rights {
        let limit =
            |name| bit_field(memory::layout("em4x50-protection"), name, self.pages[1])?.as_number();
        let is_between = |first, last| (limit(first)..=limit(last)).contains(&Some(page as i64));
        match page {
            0 => rights(false, false),
            1..3 => rights(true, self.authenticated),
            3..32 => rights(
                self.authenticated || !is_between("first_read_protected", "last_read_protected"),
                !is_between("first_write_protected", "last_write_protected"),
            ),
            _ => rights(true, false),
        }
    }
}
