//! How each reader is set up, as far as successful commands show it.

use std::collections::BTreeMap;

use tagwire_core::{Field, Protocol, Value};
use tagwire_host::scotty;

use crate::exchange::{Outcome, Seen, public_value};

/// The binary commands whose fields are settings.
const CONFIGURING: &[&str] = &[
    "get_version",
    "get_dsp_version",
    "set_baudrate",
    "config_ports",
    "set_prox_trm_time",
    "set_module_adr",
    "set_hf_mode",
    "read_bcd",
    "set_bcd",
    "set_bcd_offset",
    "set_power_down",
    "ki_write_ser_num",
    "ki_read_control",
    "ki_write_control",
    "ki_read_control2",
    "ki_write_control2",
];

/// The last known value of one of a reader's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct Setting {
    /// The reader's RS-485 address.
    pub node: Option<u8>,
    /// What it sets.
    pub name: &'static str,
    /// Its value.
    pub value: Value,
    /// The reply that showed or confirmed it.
    pub frame: u64,
}

/// Each reader's settings, in the order in which they first appeared.
#[derive(Clone, Default)]
pub(crate) struct Settings(BTreeMap<Option<u8>, Vec<Setting>>);

impl Settings {
    pub(crate) fn observe(&mut self, seen: &Seen) {
        let Some((request, Outcome::Done)) =
            seen.answer().filter(|(request, _)| !request.is_faulty)
        else {
            return;
        };
        for field in request.fields.iter().chain(&seen.frame.fields) {
            let name = match seen.frame.protocol {
                Protocol::Scotty => scotty_name(request.name),
                _ => binary_name(request.name, field),
            };
            let Some(name) = name else { return };
            if let Some(value) = public_value(field) {
                let (node, value, frame) = (request.node, value.clone(), seen.frame.n);
                self.set(Setting {
                    node,
                    name,
                    value,
                    frame,
                });
            }
        }
    }

    fn set(&mut self, setting: Setting) {
        let known = self.0.entry(setting.node).or_default();
        match known.iter_mut().find(|known| known.name == setting.name) {
            Some(known) => *known = setting,
            None => known.push(setting),
        }
    }

    pub(crate) fn list(&self) -> Vec<Setting> {
        self.0.values().flatten().cloned().collect()
    }
}

fn binary_name(command: &str, field: &Field) -> Option<&'static str> {
    match command {
        "get_dsp_version" => Some("dsp_version"),
        _ => CONFIGURING.contains(&command).then_some(field.name),
    }
}

/// Scotty's settings are bare numbers, which the table's summaries name: "Set the flushing mode."
fn scotty_name(mnemonic: &str) -> Option<&'static str> {
    let summary = scotty::Command::named(mnemonic)?.summary;
    let verbs = ["Show the ", "Set the ", "Choose the "];
    let subject = verbs.iter().find_map(|verb| summary.strip_prefix(verb))?;
    let is_measurement = subject.contains("last") || subject.contains("measured");
    match mnemonic {
        "sv" => Some("version"),
        _ => subject.split([',', '.']).next().filter(|_| !is_measurement),
    }
}
