//! The commands that talk to tags.

use tagwire_core::{Action, Protocol, Value};
use tagwire_spec::memory::Transfer;
use tagwire_spec::{Family, Selection};

use super::{Rmxx1, code};
use crate::antenna::{Failure, rest_of_block};
use crate::environment::Environment;
use crate::fields::{Fields, Values, hex, number};
use crate::format::FaultKind;
use crate::message::{Outcome, Reply, Request};
use crate::tag::Tag;

const HITAG1: Family = Family::HITAG1;
const HITAG2: Family = Family::HITAG2;

/// The pages of a HITAG 1 tag that must equal the reader's secrets, for key sets A and B.
const KEY_SET_A: [(usize, &str); 3] = [(2, "key_a"), (5, "logdata_0a"), (6, "logdata_1a")];
const KEY_SET_B: [(usize, &str); 3] = [(3, "key_b"), (7, "logdata_0b"), (4, "logdata_1b")];

/// A Vegas reader gives up on a list after this many tags (Vegas manual 3.3.13).
const MAX_LISTED: u8 = 255;

impl From<Failure> for i32 {
    fn from(failure: Failure) -> i32 {
        match failure {
            // A tag refuses by keeping silent.
            Failure::NoTag | Failure::Refused => code::NO_TAG,
            Failure::NoEnergy => code::TIMEOUT,
        }
    }
}

impl Rmxx1 {
    pub(super) fn run_tag_command(&mut self, request: &Request) -> Outcome {
        let Request {
            command, fields, ..
        } = request;
        if fields.flag("field_reset") || command.name == "select_snr_direct" {
            self.antenna.reset();
        }
        let done = |()| Values::new();
        let Some(family) = command.family else {
            return Ok(self.poll_once(fields.word("tag_type")));
        };
        let is_inverted = command
            .memory
            .is_some_and(|it| it.transfer == Transfer::ReadInverted);
        match command.action {
            Action::Identify => self.inventory(request),
            Action::Select if family == HITAG2 => {
                self.log_in(fields.word("security"), command.name == "ht2_get_snr_reset")
            }
            Action::Select => {
                let id = fields.get("id").and_then(Value::as_bytes);
                match (command.name, id) {
                    ("select_snr" | "select_last", _) => self.select_found(id),
                    _ => self.select(id),
                }
            }
            Action::Halt => self
                .antenna
                .halt(family)
                .map(done)
                .or(Err(code::ACKNOWLEDGEMENT_ERROR)),
            Action::Read if is_inverted => Ok(vec![hex(
                "data",
                &self
                    .antenna
                    .read_inverted(family.page(fields.number("page")))?,
            )]),
            Action::Read => {
                let (page, count) = self.open_pages(family, request)?;
                Ok(vec![hex("data", &self.antenna.read(family, page, count)?)])
            }
            Action::Write => {
                let (page, count) = self.open_pages(family, request)?;
                if fields.bytes("data").len() != 4 * count {
                    return Err(code::SERIAL_ERROR);
                }
                Ok(self
                    .antenna
                    .write(family, page, fields.bytes("data"))
                    .map(done)?)
            }
            _ if command.chip == Some(Protocol::HitagS) => self.unlock(),
            _ => {
                let outcome = self.authenticate(fields.word("key_set"));
                if command.leaves == Some(Selection::None) {
                    self.antenna.deselect();
                }
                outcome.map(done)
            }
        }
    }

    /// The first HITAG 1 or S tag that answers.
    fn find_serial(&mut self, only: Option<Protocol>) -> Outcome {
        let only = only.or(self.is_vegas.then_some(Protocol::Hitag1));
        let has_collisions = self.antenna.has_fault(FaultKind::FalseCollisions);
        self.antenna.deselect();
        let fits = |tag: &&mut Tag| tag.is_of(HITAG1) && only.is_none_or(|kind| tag.is(kind));
        let mut tags = self.antenna.responding().filter(fits);
        let tag = tags.next().ok_or(code::NO_TAG)?;
        tag.identified = true;
        let id = tag.id;
        let more = !self.settings.proximity && (has_collisions || tags.next().is_some());
        self.last_found = Some(id.bytes().to_vec());
        Ok(vec![hex("id", id.bytes()), ("more", Value::Flag(more))])
    }

    fn inventory(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) -> Outcome {
        let has_collisions = self.antenna.has_fault(FaultKind::FalseCollisions);
        if has_collisions && command.failures.contains(&code::ANTICOLLISION_ERROR) {
            return Err(code::ANTICOLLISION_ERROR);
        }
        if self.is_vegas {
            // A selected tag only changes its mode, and answers the second request (Vegas manual 3.4.5).
            let selected = self.antenna.responding().filter(|tag| tag.selected);
            selected.for_each(|tag| tag.reachable = false);
        }
        let found = self.find_serial(fields.flag("hitag_s_only").then_some(Protocol::HitagS))?;
        if command.halts {
            self.select(None)?;
            self.antenna.halt(HITAG1)?;
        }
        Ok(found)
    }

    /// The same, but only for the tag that the last request for a serial number found (manual 3.7.4).
    fn select_found(&mut self, id: Option<&[u8]>) -> Outcome {
        let last = self.last_found.as_deref();
        let is_last = |tag: &Tag| tag.identified && Some(tag.id.bytes()) == last;
        if id.is_some_and(|id| Some(id) != last) || self.antenna.find(is_last).is_err() {
            self.antenna.deselect();
            return Err(code::NO_TAG);
        }
        self.select(id)
    }

    /// Selects the tag with this serial number, or else the one that was last found.
    fn select(&mut self, id: Option<&[u8]>) -> Outcome {
        let id = id.or(self.last_found.as_deref());
        let tag = self
            .antenna
            .select(|tag| tag.is_of(HITAG1) && Some(tag.id.bytes()) == id)?;
        Ok(vec![hex("config", &tag.pages[1])])
    }

    /// The first page and the number of pages of an access that may go ahead.
    fn open_pages(
        &mut self,
        family: Family,
        Request {
            command, fields, ..
        }: &Request,
    ) -> Result<(usize, usize), i32> {
        let page = fields.number("page");
        if family == HITAG2 {
            return Ok((family.page(page), 1));
        }
        let tag = self.antenna.addressed(family);
        let ready = tag
            .as_ref()
            .is_ok_and(|tag| tag.authenticated && tag.is(Protocol::Hitag1));
        let tag = tag?;
        match fields.flag("crypto") {
            true if !ready => return Err(code::CRYPTO_NOT_READY),
            // A plain command ends crypto access (manual 3.7.13).
            false if ready => tag.authenticated = false,
            _ => {}
        }
        match command.memory.is_some_and(|it| it.block > 1) {
            true if page < 8 && tag.is(Protocol::Hitag1) => Err(code::NO_TAG),
            true => Ok((page, rest_of_block(page))),
            false => Ok((page, 1)),
        }
    }

    fn authenticate(&mut self, key_set: &str) -> Result<(), i32> {
        let pairs = if key_set == "b" { KEY_SET_B } else { KEY_SET_A };
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self
            .antenna
            .addressed(HITAG1)
            .or(Err(code::AUTHENTICATION_ERROR))?;
        // The factory values are 0, so nothing shows which end of a page is a key's lowest byte.
        let agree = pairs.iter().all(|(page, item)| {
            let (stored, secret) = (tag.pages[*page], self.keys.secret(item));
            stored == secret || stored.iter().eq(secret.iter().rev())
        });
        tag.authenticated = tag.is(Protocol::Hitag1) && agree && !has_wrong_key;
        tag.authenticated
            .then_some(())
            .ok_or(code::AUTHENTICATION_ERROR)
    }

    /// A HITAG S tag has the same 48-bit key as a HITAG 2 tag, but in pages 2 and 3.
    fn unlock(&mut self) -> Outcome {
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self
            .antenna
            .addressed(HITAG1)
            .or(Err(code::AUTHENTICATION_ERROR))?;
        let agree = tag.pages[3] == self.keys.secret("key_low")
            && tag.pages[2][2..] == self.keys.secret("key_high")[2..];
        tag.authenticated = tag.is(Protocol::HitagS) && agree && !has_wrong_key;
        let password = hex("tag_password", &tag.pages.as_flattened()[7..10]);
        tag.authenticated
            .then(|| vec![password])
            .ok_or(code::AUTHENTICATION_ERROR)
    }

    /// Logs in to a HITAG 2 tag; after a field reset, even to one in a public mode.
    fn log_in(&mut self, security: &'static str, after_reset: bool) -> Outcome {
        if after_reset {
            self.antenna.reset();
        }
        self.antenna.deselect();
        let has_wrong_key = self.antenna.has_fault(FaultKind::WrongKey);
        let tag = self
            .antenna
            .find(|tag| tag.awaits_login() || after_reset && tag.is_of(HITAG2))?;
        let agrees = |page: usize, item, from: usize| {
            tag.pages[page][from..] == self.keys.secret(item)[from..]
        };
        let (agree, refusal) = match security {
            "crypto" => (
                agrees(1, "key_low", 0) && agrees(2, "key_high", 2),
                code::AUTHENTICATION_ERROR,
            ),
            _ => (agrees(1, "reader_password", 0), code::WRONG_READER_PASSWORD),
        };
        if has_wrong_key || !agree || !tag.hitag2_has("security", security) {
            return Err(refusal);
        }
        if !agrees(3, "tag_password", 1) && self.keys.control("checks_tag_password") {
            return Err(code::WRONG_TAG_PASSWORD);
        }
        tag.selected = true;
        Ok(vec![
            hex("id", tag.id.bytes()),
            hex("config", &tag.pages[3][..1]),
        ])
    }

    /// Looks once for a tag of a type, named as the description's `tag_type` names it.
    fn look_for(&mut self, tag_type: &str) -> Option<Values> {
        match tag_type {
            "hitag1_standard" | "hitag1_advanced" => self.find_serial(None).ok(),
            "hitag_s_crypto" | "hitag_s_advanced" => self.find_serial(Some(Protocol::HitagS)).ok(),
            "hitag2_password" => self.log_in("password", false).ok(),
            "hitag2_crypto" => self.log_in("crypto", false).ok(),
            "miro" => Some(vec![hex(
                "id",
                &self.antenna.responding().find_map(|tag| tag.em4100_id())?,
            )]),
            "public_b" => Some(vec![hex(
                "data",
                &self.antenna.responding().find_map(|tag| tag.fdx_b_bits())?,
            )]),
            _ => None,
        }
    }

    fn poll_once(&mut self, tag_type: &str) -> Values {
        let found = self.look_for(tag_type);
        let info = u8::from(found.is_some()) << 7 | self.settings.inputs;
        found
            .into_iter()
            .flatten()
            .chain([hex("info", &[info])])
            .collect()
    }

    /// One try of permanent reading.
    pub(super) fn try_reading(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) -> Option<Values> {
        match command.name {
            "ht2_read_miro" => self.look_for("miro"),
            "ht2_read_public_b" => self.look_for("public_b"),
            _ => {
                let chosen = fields
                    .0
                    .iter()
                    .rev()
                    .filter(|(_, value)| *value == Value::Flag(true));
                chosen
                    .filter_map(|(name, _)| name.strip_prefix("poll_"))
                    .find_map(|tag_type| {
                        let mut values = self.look_for(tag_type)?;
                        values.push(("tag_type", Value::Word(tag_type)));
                        Some(values)
                    })
            }
        }
    }

    /// A frame for each tag, and one that closes the list. A list of serial numbers leaves the tags halted.
    pub(super) fn list_tags(&mut self, request: &Request, env: &mut Environment) -> Vec<Reply> {
        let (mut replies, mut failure) = (Vec::new(), Some(code::NO_TAG));
        let awake = Vec::from_iter(self.antenna.responding().map(|tag| tag.id));
        for iteration in 0..MAX_LISTED {
            let Ok(found) = self.find_serial(None) else {
                break;
            };
            let item = self.list_item(request, found, iteration);
            failure = item.as_ref().err().copied();
            replies.extend(failure.is_none().then(|| item.into()));
            if self.antenna.halt(HITAG1).is_err() || failure.is_some() {
                break;
            }
        }
        if request.command.name == "read_all_page" {
            self.antenna.wake(&awake);
        }
        let has_collisions = self.antenna.has_fault(FaultKind::FalseCollisions);
        let collisions = if has_collisions {
            env.faults.false_collisions()
        } else {
            0
        };
        let close = Ok(vec![number("false_collisions", collisions)]).into();
        replies.push(Reply { failure, ..close });
        replies
    }

    fn list_item(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
        mut values: Values,
        iteration: u8,
    ) -> Outcome {
        values.extend(self.select(None)?);
        if fields.flag("crypto") {
            self.authenticate(fields.word("key_set"))?;
        }
        if command.name == "read_all_page" {
            values.push(hex(
                "data",
                &self.antenna.read(HITAG1, fields.number("page"), 1)?,
            ));
        } else {
            values.extend(self.flagged_data(fields));
            values.push(number("iteration", iteration));
        }
        Ok(values)
    }

    /// The page or block that `read_all_snr_b` asks for, if any, and the flag of its failure.
    fn flagged_data(&mut self, fields: &Fields) -> Values {
        let page = fields.number("page");
        let count = if fields.flag("block") {
            rest_of_block(page)
        } else {
            usize::from(page != 0)
        };
        let data = self.antenna.read(HITAG1, page, count);
        let failed = ("data_failed", Value::Flag(data.is_err()));
        vec![failed, hex("data", &data.unwrap_or(vec![0; 4 * count]))]
    }
}
