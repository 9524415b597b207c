//! KeyInit mode: the reader's secrets, and the control bytes that guard them (manual 3.8 and 5.2).

use std::collections::BTreeMap;

use tagwire_core::Value;
use tagwire_spec::{Command, FieldType, reader_named};

use super::{Rmxx1, code};
use crate::fields::{Values, hex};
use crate::format::{FaultKind, ReaderPlan};
use crate::message::{Outcome, Request};
use crate::tag::{Page, page_ending_in};

/// The commands of rmxx1, among which are those of Vegas for keys.
fn commands() -> impl Iterator<Item = &'static Command> {
    reader_named("rmxx1")
        .into_iter()
        .flat_map(|it| it.commands)
        .copied()
}

/// The name and the factory value of each secret that a reader stores.
pub(crate) fn secret_items() -> impl Iterator<Item = (&'static str, Page)> {
    let writes =
        commands().filter_map(|it| it.request.field("item").zip(it.request.field("secret")));
    writes.flat_map(|(item, secret)| {
        let items = match item.kind {
            FieldType::Choice(items) => items,
            _ => &[],
        };
        items.iter().map(|(_, name)| {
            let factory = secret.factory.iter().find(|(its, _)| its == name);
            (
                *name,
                page_ending_in([0; 4], factory.map_or(&[], |it| it.1)),
            )
        })
    })
}

#[derive(Clone, Debug)]
pub(super) struct KeyStore {
    /// By item name.
    secrets: BTreeMap<String, Page>,
    /// By field name.
    controls: BTreeMap<&'static str, u8>,
}

impl KeyStore {
    pub(super) fn new(plan: &ReaderPlan) -> KeyStore {
        let delivered = secret_items().map(|(item, secret)| (item.to_owned(), secret));
        let given = plan
            .secrets
            .iter()
            .map(|(item, word)| (item.clone(), word.0));
        KeyStore {
            secrets: delivered.chain(given).collect(),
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

    /// Whether the control bit that the description calls `name` is true.
    pub(super) fn control(&self, name: &str) -> bool {
        let fields = commands().flat_map(|command| command.request.fields());
        let mut stored = fields.filter_map(|field| Some((field, *self.controls.get(field.name)?)));
        stored.any(|(field, byte)| {
            let bits = field.bits.iter().find(|bits| bits.name == name);
            bits.and_then(|bits| bits.read(byte.into())) == Some(Value::Flag(true))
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

    fn write(&mut self, item: &str, old: Page, new: Page) -> Result<(), i32> {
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

impl Rmxx1 {
    pub(super) fn run_keyinit(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) -> Outcome {
        let (keys, item) = (&mut self.keys, fields.word("item"));
        let is_write = command.mode_on_failure.is_some();
        match (is_write, command.name) {
            (_, "key_init_mode") if fields.page("password") != keys.secret("keyinit_password") => {
                return Err(code::WRONG_OLD_DATA);
            }
            (true, _) if self.antenna.has_fault(FaultKind::EepromFailure) => {
                return Err(code::EEPROM_ERROR);
            }
            // The serial number is write-protected on delivery.
            (_, "ki_write_ser_num") => return Err(code::WRITE_PROTECTED),
            (_, "ki_write_control2") if !keys.control("control_lt_writable") => {
                return Err(code::WRITE_PROTECTED);
            }
            (true, _) if !item.is_empty() => {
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
