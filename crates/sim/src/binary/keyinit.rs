//! KeyInit mode: the reader's secrets, and the control bytes that guard them (manual 3.8 and 5.2).

use std::collections::BTreeMap;

use tagwire_core::Value;
use tagwire_core::layout::factory;
use tagwire_host::binary::{Effect, Mode, code};

use super::{Outcome, Reader, Request};
use crate::fields::{Values, hex};
use crate::scenario::{FaultKind, ReaderPlan};
use crate::tag::Page;

#[derive(Clone, Debug)]
pub(super) struct KeyStore {
    /// By item name; one that is missing is 0.
    secrets: BTreeMap<String, Page>,
    /// By field name.
    controls: BTreeMap<&'static str, u8>,
}

impl KeyStore {
    pub(super) fn new(plan: &ReaderPlan) -> KeyStore {
        let ([o, n], [high, middle, low]) =
            (factory::HITAG2_KEY_HIGH, factory::HITAG2_TAG_PASSWORD);
        let delivered = [
            ("key_low", factory::HITAG2_PASSWORD),
            ("key_high", [0, 0, o, n]),
            ("tag_password", [0, high, middle, low]),
            ("reader_password", factory::HITAG2_PASSWORD),
        ];
        let delivered = delivered.map(|(item, secret)| (item.to_owned(), secret));
        let given = plan
            .secrets
            .iter()
            .map(|(item, word)| (item.clone(), word.0));
        KeyStore {
            secrets: delivered.into_iter().chain(given).collect(),
            controls: [
                ("control_rw", 0x7F),
                ("control_wo", 0xFF),
                ("control_lt", 0xFF),
            ]
            .into(),
        }
    }

    pub(super) fn secret(&self, item: &str) -> Page {
        self.secrets.get(item).copied().unwrap_or_default()
    }

    /// Whether the control bit that the table calls `name` is true.
    pub(super) fn control(&self, name: &str) -> bool {
        let parts = tagwire_host::binary::COMMANDS
            .iter()
            .flat_map(|command| command.request);
        let mut stored = parts.filter_map(|part| Some((part, *self.controls.get(part.name)?)));
        stored.any(|(part, byte)| {
            let bits = part.details().iter().find(|bits| bits.name == name);
            bits.and_then(|bits| bits.read(&[byte])) == Some(Value::Flag(true))
        })
    }

    /// Whether `item` is `readable` or `writable`. The halves of the HITAG 2 key share their bits.
    fn is(&self, item: &str, right: &str) -> bool {
        let guarded = if matches!(item, "key_low" | "key_high") {
            "key"
        } else {
            item
        };
        self.control(&format!("{guarded}_{right}"))
    }

    fn read(&self, item: &str) -> Outcome {
        match self.is(item, "readable") && self.is(item, "writable") {
            true => Ok(vec![hex("secret", &self.secret(item))]),
            false => Err(code::READ_PROTECTED),
        }
    }

    fn write(&mut self, item: &str, old: Page, new: Page) -> Result<(), i8> {
        if !self.is(item, "writable") {
            return Err(code::WRITE_PROTECTED);
        }
        if old != self.secret(item) {
            return Err(code::WRONG_OLD_DATA);
        }
        self.secrets.insert(item.to_owned(), new);
        Ok(())
    }
}

impl Reader {
    pub(super) fn run_keyinit(&mut self, request: &Request) -> Outcome {
        let outcome = self.access_keys(request);
        self.mode = match (request.command.effect, outcome.is_ok()) {
            (Effect::EnterKeyInit, true) => Mode::KeyInit,
            (Effect::LeaveKeyInit, _) | (Effect::GuardedWrite, false) => Mode::Operating,
            _ => self.mode,
        };
        outcome
    }

    fn access_keys(&mut self, Request { command, fields }: &Request) -> Outcome {
        let (keys, item) = (&mut self.keys, fields.word("item"));
        match (command.effect, command.name) {
            (Effect::EnterKeyInit, _)
                if fields.page("password") != keys.secret("keyinit_password") =>
            {
                return Err(code::WRONG_OLD_DATA);
            }
            (Effect::GuardedWrite, _) if self.antenna.has_fault(FaultKind::EepromFailure) => {
                return Err(code::EEPROM_ERROR);
            }
            // The serial number is write-protected on delivery.
            (_, "ki_write_ser_num") => return Err(code::WRITE_PROTECTED),
            (_, "ki_write_control2") if !keys.control("control_lt_writable") => {
                return Err(code::WRITE_PROTECTED);
            }
            (Effect::GuardedWrite, _) if !item.is_empty() => {
                keys.write(item, fields.page("old_secret"), fields.page("secret"))?;
            }
            _ if !item.is_empty() => return keys.read(item),
            _ => {}
        }
        // A request clears bits of the control bytes that it has; a reply shows those that it has.
        let update = |(name, byte): (&&'static str, &mut u8)| {
            *byte &= fields.bytes(name).first().unwrap_or(&0xFF);
            hex(name, &[*byte])
        };
        Ok(keys.controls.iter_mut().map(update).collect::<Values>())
    }
}
