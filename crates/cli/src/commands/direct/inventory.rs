//! What `probe --settings` and `probe --tags` add to each reader.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use serde_json::{Map, Value as Json, json};
use tagwire_core::Value;
use tagwire_core::text::escape;
use tagwire_doctor::Doctor;
use tagwire_replay::client::Client;
use tagwire_replay::client::inventory::{Inventory, TagContents};
use tagwire_replay::client::search::Reader;

/// What is asked of each reader that is found.
#[derive(clap::Args, Clone, Copy)]
pub(super) struct InventoryArgs {
    /// Also list each reader's settings, a line each and sorted, so that two lists can be compared with diff
    #[arg(long)]
    settings: bool,

    /// Also list the tags in each reader's field, with their readable memory and lock bits
    #[arg(long)]
    tags: bool,
}

/// What one reader has told, as far as it was asked.
#[derive(Default)]
pub(super) struct Details {
    settings: Option<BTreeMap<&'static str, Value>>,
    tags: Option<Vec<TagContents>>,
}

impl InventoryArgs {
    pub(super) fn ask(self, client: &mut Client, reader: &Reader) -> anyhow::Result<Details> {
        let (mut inventory, mut details) = (Inventory::new(client, reader), Details::default());
        if reader.fault.is_some() {
            return Ok(details);
        }
        if self.settings {
            let settings = details.settings.insert(BTreeMap::new());
            for exchange in inventory.settings()? {
                // The doctor's names, so that a report of a capture can be set beside these.
                let mut doctor = Doctor::new();
                exchange.iter().for_each(|frame| doctor.observe(frame));
                let shown = doctor.report().settings.into_iter();
                let is_older_name = |name: &str| name.contains(' ');
                settings.extend(
                    shown
                        .filter(|it| !is_older_name(it.name))
                        .map(|it| (it.name, it.value)),
                );
            }
        }
        details.tags = self.tags.then(|| inventory.tags()).transpose()?;
        Ok(details)
    }
}

fn safe(value: &Value) -> String {
    escape(&value.to_string()).into_owned()
}

fn chips(tag: &TagContents) -> Vec<&'static str> {
    tag.chips.iter().map(|it| it.name()).collect()
}

/// Such as `8-31, 40`.
fn ranges(pages: &[usize]) -> String {
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(usize::to_string).collect(),
    };
    let runs = pages.chunk_by(|page, next| page + 1 == *next);
    runs.map(range).collect::<Vec<_>>().join(", ")
}

impl Details {
    pub(super) fn as_text(&self) -> String {
        let mut text = String::new();
        for (name, value) in self.settings.iter().flatten() {
            let _ = writeln!(text, "setting   {name} = {}", safe(value));
        }
        if self.settings.as_ref().is_some_and(BTreeMap::is_empty) {
            text += "setting   none that this reader shows\n";
        }
        for tag in self.tags.iter().flatten() {
            let id = tag.id.as_ref().map_or("with no ID".to_owned(), safe);
            let _ = writeln!(
                text,
                "tag       {}",
                [chips(tag).join(" or "), id].join(" ").trim()
            );
            for (name, value) in &tag.config {
                let _ = writeln!(text, "          {name} = {}", safe(value));
            }
            for row in tag
                .pages
                .chunk_by(|(page, _), (next, _)| page + 1 == *next && next % 4 != 0)
            {
                let words = Vec::from_iter(row.iter().map(|(_, data)| safe(data)));
                let _ = writeln!(text, "          page {:<3}{}", row[0].0, words.join(" "));
            }
            if !tag.unread.is_empty() {
                let _ = writeln!(text, "          not read: pages {}", ranges(&tag.unread));
            }
            if tag.is_lost {
                text += "          it stopped answering here: hold it closer, and try again\n";
            }
        }
        if self.tags.as_ref().is_some_and(Vec::is_empty) {
            text += "tag       none\n";
        }
        text
    }

    /// Adds `settings` and `tags` to a reader's object, if they were asked for.
    pub(super) fn add_to(&self, reader: &mut Json) {
        let value = |value: &Value| match value {
            Value::Number(number) => json!(number),
            Value::Flag(flag) => json!(flag),
            other => json!(safe(other)),
        };
        let entry = |name: &dyn ToString, it: &Value| (name.to_string(), value(it));
        if let Some(settings) = &self.settings {
            reader["settings"] =
                Map::from_iter(settings.iter().map(|(name, it)| entry(name, it))).into();
        }
        let object = |tag: &TagContents| {
            json!({
                "chips": chips(tag),
                "id": tag.id.as_ref().map(safe),
                "config": Map::from_iter(tag.config.iter().map(|(name, it)| entry(name, it))),
                "pages": Map::from_iter(tag.pages.iter().map(|(page, it)| entry(page, it))),
                "unread_pages": tag.unread,
                "lost": tag.is_lost,
            })
        };
        if let Some(tags) = &self.tags {
            reader["tags"] = tags.iter().map(object).collect();
        }
    }
}
