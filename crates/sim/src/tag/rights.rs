//! Which pages a tag lets the reader read and write.
//!
//! HITAG 1 and 2 follow chapter 4 of the rmxx1 manual. The readers' manuals say little of the other
//! families, so their rules are the common ones of their data sheets, simplified.

use tagwire_core::layout::{HITAG1_CONFIG, HITAG2_CONFIG};
use tagwire_core::{Protocol, Value};

use super::{Page, Tag, setting};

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
    pub(crate) fn read(&self, page: usize) -> Option<Page> {
        self.rights(page).read.then(|| self.pages[page])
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
            // The two lock bits can be set but never cleared.
            (Protocol::Hitag2, 3) => data[0] |= old[0] & 0xC0,
            _ => {}
        }
        self.pages[page] = data;
        true
    }

    /// Whether a HITAG 1 tag has been given the bit that disables it for good.
    pub(crate) fn is_disabled(&self) -> bool {
        self.is(Protocol::Hitag1) && self.hitag1_flag("tag_disabled")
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
                let wants_password = self.pages[0][2] & 0x04 != 0;
                rights(true, true).only_if(self.authenticated || !wants_password)
            }
            _ => rights(true, true),
        }
    }

    fn hitag1_flag(&self, name: &str) -> bool {
        setting(HITAG1_CONFIG, name, &self.pages[1]) == Some(Value::Flag(true))
    }

    fn hitag1_rights(&self, page: usize) -> Rights {
        let block = || {
            rights(
                true,
                self.hitag1_flag(&format!("block_{}_writable", page / 4)),
            )
        };
        match page {
            0 => rights(true, false),
            1 => rights(true, !self.hitag1_flag("config_locked")),
            2..4 => rights(false, self.hitag1_flag("keys_writable")).only_if(self.authenticated),
            4..8 => rights(true, true)
                .only_if(self.authenticated && self.hitag1_flag("logdata_accessible")),
            8..16 => block().only_if(self.authenticated),
            16..32 => block().only_if(self.authenticated || self.hitag1_flag("blocks_4_7_public")),
            _ => rights(true, true),
        }
    }

    fn hitag_s_rights(&self, page: usize) -> Rights {
        let [_, modes, locks, _] = self.pages[1];
        let (wants_key, config_locked, keys_locked) =
            (modes & 0x80 != 0, modes & 2 != 0, modes & 1 != 0);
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
        let open = |name| setting(HITAG2_CONFIG, name, &self.pages[3]) == Some(Value::Flag(false));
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
        let [last_frozen, first_frozen, last_hidden, first_hidden] = self.pages[1].map(usize::from);
        match page {
            0 => rights(false, false),
            1..3 => rights(true, self.authenticated),
            3..32 => rights(
                self.authenticated || !(first_hidden..=last_hidden).contains(&page),
                !(first_frozen..=last_frozen).contains(&page),
            ),
            _ => rights(true, false),
        }
    }
}
