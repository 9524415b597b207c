//! An rmxx1 or Vegas reader: which part of it a command goes to, and how long that takes.

mod host;
mod keyinit;
mod settings;
mod tags;

use std::time::Duration;

use tagwire_core::Action;
use tagwire_spec::{Command, Replies, Sets};

use keyinit::KeyStore;
use settings::Settings;

use crate::antenna::Antenna;
use crate::environment::{Environment, ms};
use crate::format::ReaderPlan;
use crate::message::{Reply, Request};
use crate::reader::Device;

pub(super) use host::poll;
pub(super) use keyinit::secret_items;

/// The index of KeyInit mode.
pub(super) const KEYINIT: usize = 1;

/// The statuses of manual 3.6.
mod code {
    pub(super) const SERIAL_ERROR: i32 = -1;
    pub(super) const NO_TAG: i32 = -3;
    pub(super) const TIMEOUT: i32 = -4;
    pub(super) const WRONG_READER_PASSWORD: i32 = -5;
    pub(super) const WRONG_TAG_PASSWORD: i32 = -6;
    pub(super) const AUTHENTICATION_ERROR: i32 = -7;
    pub(super) const ACKNOWLEDGEMENT_ERROR: i32 = -8;
    pub(super) const CRYPTO_NOT_READY: i32 = -9;
    pub(super) const EEPROM_ERROR: i32 = -10;
    pub(super) const WRONG_OLD_DATA: i32 = -11;
    pub(super) const WRITE_PROTECTED: i32 = -12;
    pub(super) const READ_PROTECTED: i32 = -13;
    pub(super) const ANTICOLLISION_ERROR: i32 = -16;
    pub(super) const ANTENNA_OVERLOAD: i32 = -20;
}

#[derive(Debug)]
pub(super) struct Rmxx1 {
    is_vegas: bool,
    antenna: Antenna,
    settings: Settings,
    keys: KeyStore,
    /// The serial number that `select_last` stands for.
    last_found: Option<Vec<u8>>,
}

impl Rmxx1 {
    pub(super) fn new(is_vegas: bool, place: usize, plan: &ReaderPlan, antenna: Antenna) -> Rmxx1 {
        Rmxx1 {
            is_vegas,
            antenna: antenna.with_serials_reversed(),
            settings: Settings::new(place, plan),
            keys: KeyStore::new(plan),
            last_found: None,
        }
    }
}

impl Device for Rmxx1 {
    fn antenna(&mut self) -> &mut Antenna {
        &mut self.antenna
    }

    fn switches_output(&self, command: &Command) -> bool {
        command.name == "set_output"
    }

    fn execute(&mut self, request: &Request, env: &mut Environment) -> Vec<Reply> {
        let command = request.command;
        let outcome = if command.reply_count == Replies::List {
            return self.list_tags(request, env);
        } else if command.reaches_tag() {
            self.run_tag_command(request)
        } else if command.mode == KEYINIT || command.mode_on_success == Some(KEYINIT) {
            self.run_keyinit(request)
        } else {
            self.configure(request)
        };
        vec![outcome.into()]
    }

    fn poll(&mut self, request: &Request) -> Option<Reply> {
        self.try_reading(request).map(|values| Ok(values).into())
    }

    /// The manuals give only the field reset's time. The rest are estimates from the bits on the air.
    fn latency(&self, command: Option<&Command>, failure: Option<i32>, len: usize) -> Duration {
        let Some(command) = command else {
            return ms(2);
        };
        ms(match command.action {
            _ if failure == Some(code::NO_TAG) => 8,
            _ if command.reply_count == Replies::WhenTag => 2,
            Action::FieldOff | Action::FieldReset if self.settings.proximity => 100,
            Action::FieldOff | Action::FieldReset | Action::Reset => 40,
            Action::Identify | Action::Select => 20,
            Action::Read if command.reply_count == Replies::List => 45,
            Action::Read => 2 * len as u64,
            Action::Write => 28,
            Action::Halt => 8,
            Action::Authenticate => 36,
            // These write the EEPROM.
            _ if command.mode_on_failure.is_some() || command.sets == Some(Sets::Address) => 20,
            _ => 2,
        })
    }

    fn implements(&self, command: &Command) -> bool {
        !command.is_undocumented
    }

    fn serial(&self) -> Option<&str> {
        Some(&self.settings.serial)
    }
}
