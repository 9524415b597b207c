//! The commands for read-only, HITAG, EM4305, Q5 and Titan tags.

use tagwire_core::Protocol;
use tagwire_core::layout::factory;
use tagwire_host::Family::{self, *};
use tagwire_host::animal;
use tagwire_host::scotty::{Command, Effect, Group};

use super::{Outcome, Reader};
use crate::antenna::{Failure, rest_of_block};
use crate::fields::{Fields, Values, hex};
use crate::scenario::FaultKind;
use crate::tag::{Page, Q5_PAGE_1};

/// Every family reports a missing tag so.
pub(super) const NO_TAG: i32 = 1;

/// The number after `-`. HITAG and Q5 tags refuse by keeping silent.
fn failure_number(group: Group, failure: Failure) -> i32 {
    match (group, failure) {
        (_, Failure::NoTag) => NO_TAG,
        (Group::Em4305 | Group::Hitag2, Failure::Refused) => 2,
        (Group::Titan, Failure::Refused) => 3,
        (Group::Titan, Failure::NoEnergy) => 4,
        _ => NO_TAG,
    }
}

impl Reader {
    pub(super) fn run_tag_command(&mut self, command: &Command, fields: &Fields) -> Outcome {
        let outcome = match command.group {
            Group::ReadOnly | Group::FdxB => self.identify(command),
            Group::Q5 => self.run_q5(command, fields),
            _ => self.run_addressed(command, fields),
        };
        outcome.map_err(|failure| failure_number(command.group, failure))
    }

    fn identify(&mut self, command: &Command) -> Result<Values, Failure> {
        let found = self
            .antenna
            .responding()
            .find_map(|tag| match command.mnemonic {
                "ru" => Some(vec![hex("id", &tag.em4100_id()?)]),
                "rt" => tag
                    .is(Protocol::Trovan)
                    .then(|| vec![hex("id", tag.id.bytes())]),
                // No simulated tag sends an EM4100 ID at RF/32.
                "rv" => None,
                _ => {
                    let code = animal::find_in_stream(tag.fdx_b_bits()?)?;
                    let (bytes, crc) = (code.to_be_bytes(), animal::crc(code).to_be_bytes());
                    Some(vec![
                        hex("id", &bytes),
                        hex("data", &bytes),
                        hex("crc", &crc),
                    ])
                }
            });
        found.ok_or(Failure::NoTag)
    }

    fn run_addressed(&mut self, command: &Command, fields: &Fields) -> Result<Values, Failure> {
        let page = fields.number("page") + fields.number("address");
        let page = if command.group == Group::Hitag2 {
            page % 8
        } else {
            page
        };
        let data = |bytes: Vec<u8>| Ok(vec![hex("data", &bytes)]);
        match (command.effect, command.mnemonic) {
            (_, "hv") => {
                // With no tag there, it prints zeros.
                let found = self.find_serial(Hitag1).unwrap_or(vec![0; 4]);
                return Ok(vec![hex("id", &found)]);
            }
            (Effect::Inventory, _) => return Ok(vec![hex("id", &self.find_serial(Hitag2)?)]),
            (Effect::Select(Hitag1), _) => return self.select(command, fields),
            (Effect::Select(Hitag2), _) => return self.log_in_hitag2(command, fields),
            (Effect::Select(family), _) => self.log_in(family, fields.page("password"))?,
            (_, "hR") => return data(self.antenna.read(Hitag1, page, rest_of_block(page))?),
            (Effect::Read(family), _) => return data(self.antenna.read(family, page, 1)?),
            (Effect::ReadInverted, _) => return data(self.antenna.read_inverted(page)?),
            (Effect::Write(family), _) if fields.get("data").is_none() => {
                let words = &self.variables[..4 * rest_of_block(page)];
                self.antenna.write(family, page, words)?;
            }
            (_, "hW") if fields.bytes("data").len() != 4 * rest_of_block(page) => {
                return Err(Failure::Refused);
            }
            (Effect::Write(family), _) => self.antenna.write(family, page, fields.bytes("data"))?,
            (_, "vd" | "vk") if !self.antenna.addressed(Em4305)?.authenticated => {
                return Err(Failure::Refused);
            }
            (Effect::Halt(family), _) => self.antenna.halt(family)?,
            (_, "vk") => {
                let tag = self.antenna.addressed(Em4305)?;
                tag.locked |= u64::from(u32::from_be_bytes(fields.page("protection")));
                tag.pages[14] = (tag.locked as u32).to_be_bytes();
            }
            (_, "ts") => {
                self.log_in(Titan, fields.page("old_secret"))?;
                self.antenna.addressed(Titan)?.pages[0] = fields.page("secret");
            }
            (_, "to") => return data(self.read_titan_output(fields.number("index"))?),
            _ => self.antenna.addressed(Titan)?.lose_power(),
        }
        Ok(Values::new())
    }

    /// Every UID request and every HITAG 2 login starts with a field reset (manual 4.10.10).
    fn find_serial(&mut self, family: Family) -> Result<Vec<u8>, Failure> {
        self.antenna.reset();
        self.last_found.clear();
        self.last_found = self
            .antenna
            .find(|tag| tag.is_of(family))?
            .id
            .bytes()
            .to_vec();
        Ok(self.last_found.clone())
    }

    fn select(&mut self, command: &Command, fields: &Fields) -> Result<Values, Failure> {
        let id = match command.mnemonic {
            "hc" => self.find_serial(Hitag1)?,
            "hS" => self.last_found.clone(),
            _ => fields.bytes("id").to_vec(),
        };
        let tag = self
            .antenna
            .select(|tag| tag.is_of(Hitag1) && tag.id.bytes() == id)?;
        Ok(vec![hex("id", &id), hex("config", &tag.pages[1])])
    }

    /// The cipher is not modelled: a tag in crypto mode takes any challenge.
    fn log_in_hitag2(&mut self, command: &Command, fields: &Fields) -> Result<Values, Failure> {
        self.antenna.reset();
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self.antenna.find(|tag| tag.is_of(Hitag2))?;
        let takes = |password| tag.hitag2_has("security", "password") && tag.pages[1] == password;
        let accepted = match command.mnemonic {
            "h2ac" => tag.hitag2_has("security", "crypto"),
            "h2y" => takes(factory::HITAG2_PASSWORD),
            _ => takes(fields.page("password")),
        };
        tag.selected = accepted && !has_wrong_key;
        let results = vec![hex("id", tag.id.bytes()), hex("data", &tag.pages[3])];
        tag.selected.then_some(results).ok_or(Failure::Refused)
    }

    fn log_in(&mut self, family: Family, password: Page) -> Result<(), Failure> {
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self.antenna.addressed(family)?;
        let stored = (0..tag.page_count()).find(|page| family.is_secret(*page));
        tag.authenticated =
            !has_wrong_key && stored.is_some_and(|page| tag.pages[page] == password);
        tag.authenticated.then_some(()).ok_or(Failure::Refused)
    }

    /// The control word gives the first and the last word that a Titan tag sends unasked.
    fn read_titan_output(&mut self, index: usize) -> Result<Vec<u8>, Failure> {
        let [.., last, first] = self.antenna.addressed(Titan)?.pages[2].map(usize::from);
        let count = last.saturating_sub(first) + 1;
        self.antenna.read(Titan, first + index % count, 1)
    }

    /// A Q5 tag acknowledges nothing, so only a read can fail.
    fn run_q5(&mut self, command: &Command, fields: &Fields) -> Result<Values, Failure> {
        let has_password = fields.get("password").is_some();
        if let Ok(tag) = self.antenna.addressed(Q5) {
            tag.authenticated &= command.mnemonic == "qx";
        }
        let admitted = !has_password || self.log_in(Q5, fields.page("password")).is_ok();
        let address = fields.number("address") % 8;
        let data = match (command.effect, command.mnemonic) {
            (Effect::Read(_), _) if !admitted => return Err(Failure::Refused),
            (Effect::Read(_), _) => self.antenna.read(Q5, address, 1)?,
            (_, "q2") => self.antenna.addressed(Q5)?.pages[Q5_PAGE_1..].concat(),
            (_, "qx") => self
                .antenna
                .read(Q5, 1 + fields.number("index") % 7, 1)
                .unwrap_or(vec![0; 4]),
            (Effect::Write(_), _) if admitted => self.write_q5(command, address, fields),
            (_, "qy" | "qz") if address > 0 => {
                self.write_q5(command, Q5_PAGE_1 + address - 1, fields)
            }
            _ => Vec::new(),
        };
        Ok(vec![hex("data", &data)])
    }

    fn write_q5(&mut self, command: &Command, page: usize, fields: &Fields) -> Vec<u8> {
        let written = self.antenna.write(Q5, page, fields.bytes("data"));
        if let Ok(tag) = written.and(self.antenna.addressed(Q5)) {
            tag.locked |= u64::from(command.locks.is_some()) << page;
        }
        Vec::new()
    }
}
