//! The keyed use of HITAG S tags (manual 4.12 and 4.13).
//!
//! The manual describes neither its hash nor its cipher. So a tag remembers the key that formatted
//! it, and `kkw` and `kkr` check their communication key but leave the data in clear.

use tagwire_core::Protocol;
use tagwire_spec::{Command, Family};

use super::{Outcome, Scotty};
use crate::fields::{Fields, Values, hex};
use crate::format::FaultKind;
use crate::tag::Tag;

const ZERO_ADDRESS: i32 = 2;
const FORMAT_FAILED: i32 = 8;
const CONFIGURE_FAILED: i32 = 9;
const INVALID_HASH: i32 = 10;
const NO_KEY_FITS: i32 = 11;
const NO_TAG_AT_LOGIN: i32 = 21;
const READ_FAILED: i32 = 51;
const WRITE_FAILED: i32 = 61;

/// Numbered places for keys, and the numbers of what can go wrong with them.
#[derive(Clone, Debug)]
struct Slots {
    keys: Vec<Option<Vec<u8>>>,
    out_of_range: i32,
    defined: i32,
    different: i32,
    undefined: i32,
}

impl Slots {
    fn get(&self, index: usize) -> Result<&[u8], i32> {
        let slot = self.keys.get(index).ok_or(self.out_of_range)?;
        slot.as_deref().ok_or(self.undefined)
    }

    /// Erases, sets or verifies, as the last letter of the mnemonic says.
    fn manage(&mut self, mnemonic: &str, index: usize, key: &[u8]) -> Result<(), i32> {
        match (mnemonic.chars().last(), self.get(index)) {
            (Some('e'), _) => self.keys.fill(None),
            (Some('s'), Err(why)) if why == self.undefined => self.keys[index] = Some(key.to_vec()),
            (_, Err(why)) => return Err(why),
            (Some('s'), Ok(_)) => return Err(self.defined),
            (_, Ok(stored)) if stored != key => return Err(self.different),
            _ => {}
        }
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Keys {
    tag: Slots,
    link: Slots,
}

impl Default for Keys {
    fn default() -> Keys {
        Keys {
            tag: Slots {
                keys: vec![None; 10],
                out_of_range: 1,
                defined: 5,
                different: 6,
                undefined: 7,
            },
            link: Slots {
                keys: vec![None; 8],
                out_of_range: 15,
                defined: 17,
                different: 16,
                undefined: 18,
            },
        }
    }
}

impl Scotty {
    pub(super) fn run_safer(&mut self, command: &Command, fields: &Fields) -> Outcome {
        let (index, link) = (fields.number("key_index"), fields.number("link_key_index"));
        match command.name {
            name @ ("ke" | "ks" | "kv") => {
                self.keys.tag.manage(name, index, fields.bytes("key"))?
            }
            name @ ("kke" | "kks" | "kkv") => {
                self.keys.link.manage(name, link, fields.bytes("key"))?
            }
            "kf" => self.format(index, fields.flag("lock"))?,
            "ka" => return Ok(vec![hex("id", self.authenticate(index)?.id.bytes())]),
            "kl" => self.set_locks(index, fields.number("lock_bits") as u8)?,
            _ => return self.transfer(index, fields),
        }
        Ok(Values::new())
    }

    fn select_hitag_s(&mut self) -> Result<&mut Tag, i32> {
        self.antenna.reset();
        self.antenna
            .select(|tag| tag.is(Protocol::HitagS))
            .or(Err(NO_TAG_AT_LOGIN))
    }

    fn format(&mut self, index: usize, for_good: bool) -> Result<(), i32> {
        let key = self.keys.tag.get(index)?.to_vec();
        let tag = self.select_hitag_s()?;
        if matches!(tag.format, Some((_, true))) {
            return Err(FORMAT_FAILED);
        }
        (tag.format, tag.pages[1][2]) = (Some((key, for_good)), 0);
        Ok(())
    }

    /// An index past the last tries every key.
    fn authenticate(&mut self, index: usize) -> Result<&mut Tag, i32> {
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self.select_hitag_s()?;
        let (locks, key) = (
            tag.pages[1][2],
            tag.format
                .clone()
                .filter(|_| !has_wrong_key)
                .map(|(key, _)| key),
        );
        let keys = &self.keys.tag;
        let index = match index < keys.keys.len() {
            true if Some(keys.get(index)?) == key.as_deref() => index,
            true => return Err(INVALID_HASH),
            false => keys
                .keys
                .iter()
                .position(|slot| slot.is_some() && *slot == key)
                .ok_or(NO_KEY_FITS)?,
        };
        self.set_register("kx", index as i64);
        self.set_register("kc", locks);
        self.antenna
            .addressed(Family::HITAG1)
            .or(Err(NO_TAG_AT_LOGIN))
    }

    fn set_locks(&mut self, index: usize, bits: u8) -> Result<(), i32> {
        // The two top bits together protect the first unit.
        let bits = if bits & 0xC0 == 0 { bits } else { bits | 0xC0 };
        let tag = self.authenticate(index)?;
        if matches!(tag.format, Some((_, true))) && tag.pages[1][2] & !bits != 0 {
            return Err(CONFIGURE_FAILED);
        }
        tag.pages[1][2] = bits;
        self.set_register("kc", bits);
        Ok(())
    }

    /// Reads or writes a unit of four pages.
    fn transfer(&mut self, index: usize, fields: &Fields) -> Outcome {
        if fields.get("link_key_index").is_some() {
            self.keys.link.get(fields.number("link_key_index"))?;
        }
        let first = 4 * fields.number("address");
        if first == 0 {
            return Err(ZERO_ADDRESS);
        }
        self.authenticate(index)?;
        self.antenna
            .write(Family::HITAG1, first, fields.bytes("data"))
            .or_else(|_| match fields.get("data") {
                Some(_) => Err(WRITE_FAILED),
                None => Ok(()),
            })?;
        let data = self
            .antenna
            .read(Family::HITAG1, first, 4)
            .or(Err(READ_FAILED))?;
        Ok(vec![hex("data", &data)])
    }
}
