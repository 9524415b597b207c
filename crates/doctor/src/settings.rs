//! How each reader is set up, as far as successful commands show it.

use std::collections::BTreeMap;

use tagwire_core::{Field, StatusClass, Value};
use tagwire_spec::Command;

use crate::exchange::{PairedFrame, public_value};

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
    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        let Some((request, StatusClass::Ok)) =
            paired.answer().filter(|(request, _)| !request.is_faulty)
        else {
            return;
        };
        let Some(command) = request
            .command
            .filter(|it| it.has_settings || !it.setting.is_empty())
        else {
            return;
        };
        let fields = request.fields.iter().chain(&paired.frame.fields);
        for (name, field) in settings(command, fields.filter(|it| it.name != "sequence").collect())
        {
            if let Some(value) = public_value(field) {
                self.set(Setting {
                    node: request.exchange.node,
                    name,
                    value: value.clone(),
                    frame: paired.frame.n,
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

/// The settings among the `fields` of an exchange, each with its name.
fn settings<'a>(command: &Command, fields: Vec<&'a Field>) -> Vec<(&'static str, &'a Field)> {
    let Some((proper_name, older_names)) = command.setting.split_first() else {
        return fields
            .into_iter()
            .map(|field| (field.name, field))
            .collect();
    };
    let last = |names: &[&str]| fields.iter().copied().rfind(|it| names.contains(&it.name));
    let defined = || command.layouts().flat_map(|layout| layout.fields());
    let scaled = defined().map(|it| it.scaled.map_or(it.name, |scaled| scaled.name));
    let value = last(&Vec::from_iter(scaled));
    // An older name has the value as it was sent: unscaled, or as text if it is undocumented.
    let older_value =
        last(&["arguments", "text"]).or_else(|| last(&Vec::from_iter(defined().map(|it| it.name))));
    let older = older_names.iter().map(|name| (*name, older_value));
    let named = [(*proper_name, value)].into_iter().chain(older);
    named
        .filter_map(|(name, field)| Some((name, field?)))
        .collect()
}
