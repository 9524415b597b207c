//! A reader's settings, under the names that its description gives them.

use std::collections::BTreeMap;

use tagwire_core::Value;
use tagwire_spec::{Command, Layout};

use crate::fields::Values;
use crate::message::Request;

/// A setting's name and, if it has several fields, the name of any but the last.
type Key = (&'static str, &'static str);

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings(BTreeMap<Key, Value>);

/// The fields of `layout` that hold a setting, each with its key.
fn keys(command: &Command, layout: Layout) -> impl Iterator<Item = (&'static str, Key)> {
    let last = layout.last().map(|field| field.name);
    layout.fields().iter().filter_map(move |field| {
        let key = match command.setting.first() {
            Some(setting) if last == Some(field.name) => (*setting, ""),
            Some(setting) => (*setting, field.name),
            None => command.has_settings.then_some((field.name, ""))?,
        };
        Some((field.name, key))
    })
}

impl Settings {
    pub(crate) fn get(&self, name: &'static str) -> Option<&Value> {
        self.0.get(&(name, ""))
    }

    pub(crate) fn remove(&mut self, name: &'static str) {
        self.0.remove(&(name, ""));
    }

    /// Stores the settings that a request gives.
    pub(crate) fn store(
        &mut self,
        Request {
            command, fields, ..
        }: &Request,
    ) {
        let given = keys(command, command.request);
        self.0
            .extend(given.filter_map(|(name, key)| Some((key, fields.get(name)?.clone()))));
    }

    /// The stored settings that a reply in `layout` shows.
    pub(crate) fn recall(&self, command: &Command, layout: Layout) -> Values {
        let stored = |(name, key)| Some((name, self.0.get(&key)?.clone()));
        keys(command, layout).filter_map(stored).collect()
    }
}
