//! The commands of operating mode that concern only the reader.

use tagwire_core::{Protocol, Value};
use tagwire_host::binary::{BAUD_RATES, Effect, code};

use super::{Outcome, Reader, Request};
use crate::fields::{Fields, Values, hex};
use crate::scenario::{FaultKind, ReaderPlan};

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

impl Reader {
    /// Outputs and air timing are accepted and then forgotten, for no command reads them back.
    pub(super) fn configure(&mut self, Request { command, fields }: &Request) -> Outcome {
        let settings = &mut self.settings;
        match (command.effect, command.name) {
            (_, "get_version") => return Ok(self.version()),
            (_, "get_dsp_version") => return Ok(vec![("version", Value::text("1.00.SIM"))]),
            (_, "read_input") => return Ok(vec![hex("inputs", &[settings.inputs])]),
            // Open inputs are pulled up, and outputs read as 0.
            (_, "read_ports") => return Ok(vec![hex("pins", &[!settings.directions])]),
            (_, "read_bcd") => return Ok(vec![hex("bit_clock", &[settings.bit_clock])]),
            (_, "ee_read") => return Ok(vec![hex("data", self.eeprom(fields)?)]),
            (_, "ee_write") => self.write_eeprom(fields)?,
            (_, "config_ports") => settings.directions = fields.byte("directions"),
            (_, "set_bcd") => settings.bit_clock = fields.byte("bit_clock") & 0xF0,
            (_, "set_hf_mode") => settings.proximity = fields.word("range") == "proximity",
            (_, "set_power_down") => {
                self.antenna
                    .switch(fields.word("power") == "active" || fields.number("onoff") != 0);
            }
            (_, "read_lr_status") if self.antenna.has_fault(FaultKind::AntennaOverload) => {
                return Err(code::ANTENNA_OVERLOAD);
            }
            // The manual marks the lowest rate as not in use.
            (Effect::SetBaud, _) if fields.number("baud") == BAUD_RATES[0] as usize => {
                return Err(code::SERIAL_ERROR);
            }
            (Effect::SetAddress, _) => self.node = fields.number("new_node") as u8,
            (Effect::Reset, _) => self.antenna.switch(true),
            _ => {}
        }
        if matches!(command.effect, Effect::FieldOff | Effect::Reset) {
            self.antenna.reset();
        }
        Ok(Values::new())
    }

    fn version(&self) -> Values {
        let (version, date) = match self.dialect {
            Protocol::Vegas => ("1.00.000", "01.01.98"),
            _ => ("V3.21.00", "01-01-05"),
        };
        vec![
            ("version", Value::text(version)),
            ("date", Value::text(date)),
            ("reader_serial", Value::text(&self.settings.serial)),
        ]
    }

    /// The bytes that a request addresses, which end with the EEPROM (manual 3.7.38).
    fn eeprom(&mut self, fields: &Fields) -> Result<&mut [u8], i8> {
        let (address, count) = (fields.number("address"), fields.number("count"));
        if address >= EEPROM_SIZE || !(1..=MAX_EEPROM_TRANSFER).contains(&count) {
            return Err(code::SERIAL_ERROR);
        }
        if self.antenna.has_fault(FaultKind::EepromFailure) {
            return Err(code::EEPROM_ERROR);
        }
        Ok(&mut self.settings.eeprom[address..EEPROM_SIZE.min(address + count)])
    }

    fn write_eeprom(&mut self, fields: &Fields) -> Result<(), i8> {
        let data = fields.bytes("data");
        if data.len() != fields.number("count") {
            return Err(code::SERIAL_ERROR);
        }
        let stored = self.eeprom(fields)?;
        stored.copy_from_slice(&data[..stored.len()]);
        Ok(())
    }
}
