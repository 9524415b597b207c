//! The commands of operating mode that concern only the reader.

use tagwire_core::{Action, Value};

use super::{Rmxx1, code};
use crate::fields::{Fields, Values, hex};
use crate::format::{FaultKind, ReaderPlan};
use crate::message::{Outcome, Request};

const EEPROM_SIZE: usize = 85;
const MAX_EEPROM_TRANSFER: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) serial: String,
    pub(super) proximity: bool,
    pub(super) inputs: u8,
    /// Which pins of port 0 are outputs.
    directions: u8,
    bit_clock: u8,
    eeprom: [u8; EEPROM_SIZE],
}

impl Settings {
    pub(super) fn new(place: usize, plan: &ReaderPlan) -> Settings {
        Settings {
            serial: plan
                .serial
                .clone()
                .unwrap_or(format!("SIM{:08}", place + 1)),
            proximity: plan.proximity,
            inputs: plan.inputs & 0x03,
            directions: 0,
            bit_clock: 0x90,
            eeprom: [0; EEPROM_SIZE],
        }
    }
}

impl Rmxx1 {
    /// Outputs and air timing are accepted and then forgotten, for no command reads them back.
    pub(super) fn configure(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) -> Outcome {
        let settings = &mut self.settings;
        match command.name {
            "get_version" => return Ok(self.version()),
            "get_dsp_version" => return Ok(vec![("version", Value::text("1.00.SIM"))]),
            "read_input" => return Ok(vec![hex("inputs", &[settings.inputs])]),
            // Open inputs are pulled up, and outputs read as 0.
            "read_ports" => return Ok(vec![hex("pins", &[!settings.directions])]),
            "read_bcd" => return Ok(vec![hex("bit_clock", &[settings.bit_clock])]),
            "ee_read" => return Ok(vec![hex("data", self.eeprom(fields)?)]),
            "ee_write" => self.write_eeprom(fields)?,
            "config_ports" => settings.directions = fields.byte("directions"),
            "set_bcd" => settings.bit_clock = fields.byte("bit_clock") & 0xF0,
            "set_hf_mode" => settings.proximity = fields.word("range") == "proximity",
            "set_power_down" => {
                self.antenna
                    .switch(fields.word("power") == "active" || fields.number("onoff") != 0);
            }
            "read_lr_status" if self.antenna.has_fault(FaultKind::AntennaOverload) => {
                return Err(code::ANTENNA_OVERLOAD);
            }
            "reset_sys" => self.antenna.switch(true),
            _ => {}
        }
        if matches!(
            command.action,
            Action::FieldOff | Action::FieldReset | Action::Reset
        ) {
            self.antenna.reset();
        }
        Ok(Values::new())
    }

    fn version(&self) -> Values {
        let (version, date) = match self.is_vegas {
            true => ("1.00.000", "01.01.98"),
            false => ("V3.21.00", "01-01-05"),
        };
        vec![
            ("version", Value::text(version)),
            ("date", Value::text(date)),
            ("reader_serial", Value::text(&self.settings.serial)),
        ]
    }

    /// The bytes that a request addresses, which end with the EEPROM (manual 3.7.38).
    fn eeprom(&mut self, fields: &Fields) -> Result<&mut [u8], i32> {
        let (address, count) = (fields.number("address"), fields.number("count"));
        if address >= EEPROM_SIZE || !(1..=MAX_EEPROM_TRANSFER).contains(&count) {
            return Err(code::SERIAL_ERROR);
        }
        if self.antenna.has_fault(FaultKind::EepromFailure) {
            return Err(code::EEPROM_ERROR);
        }
        Ok(&mut self.settings.eeprom[address..EEPROM_SIZE.min(address + count)])
    }

    fn write_eeprom(&mut self, fields: &Fields) -> Result<(), i32> {
        let data = fields.bytes("data");
        if data.len() != fields.number("count") {
            return Err(code::SERIAL_ERROR);
        }
        let stored = self.eeprom(fields)?;
        stored.copy_from_slice(&data[..stored.len()]);
        Ok(())
    }
}
