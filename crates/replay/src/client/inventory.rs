//! Reads what a reader that was found can tell: its settings, and the tags in its field.
//!
//! The steps are those of the manuals' read cycles, and are chosen by each command's action.
//! Only commands that read, whatever their fields, are sent.

use std::time::Duration;

use tagwire_core::{Action, Field, Frame, Protocol, Value};
use tagwire_spec::memory::Transfer;
use tagwire_spec::{Command, Description, Family, FieldType, Replies};

use super::search::Reader;
use super::{Client, Error, Request};
use crate::has_succeeded;

/// How long a reply may take, and how long a command may wait for a tag.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
const TAG_TIMEOUT: Duration = Duration::from_millis(500);
/// No more tags of one family are listed.
const MAX_TAGS: usize = 64;
/// A tag that tells no ID is taken to be absent if so many pages fail before any is read.
const MAX_FIRST_FAILURES: usize = 4;
/// A weak tag misses commands, so a page is asked for this often, and a lost tag is sought this often.
const READ_TRIES: usize = 2;
const SELECT_TRIES: usize = 4;

type Values = Vec<(&'static str, Value)>;

/// One tag in the field.
#[derive(Clone, Debug, Default)]
pub struct TagContents {
    /// The chips that it may be.
    pub chips: Vec<Protocol>,
    /// Its ID, unless the reader has no command for that.
    pub id: Option<Value>,
    /// The bit fields of its configuration and protection words, with its lock bits.
    pub config: Values,
    /// Each page that could be read. Keys and passwords are not asked for.
    pub pages: Vec<(usize, Value)>,
    /// The pages that the tag refused, does not have, or did not hear asked for.
    pub unread: Vec<usize>,
    /// True if it stopped answering before its last page.
    pub is_lost: bool,
}

impl TagContents {
    fn take_config(&mut self, reply: &Frame) {
        let is_config = |it: &&Field| !it.secret && (it.detail || it.name == "config");
        for field in reply.fields.iter().filter(is_config) {
            if self.config.iter().all(|(name, _)| *name != field.name) {
                self.config.push((field.name, field.value.clone()));
            }
        }
    }
}

/// A conversation with one reader.
pub struct Inventory<'a> {
    client: &'a mut Client,
    description: &'static Description,
    node: Option<u8>,
}

impl Inventory<'_> {
    /// Addresses `reader` through `client`.
    pub fn new<'a>(client: &'a mut Client, reader: &Reader) -> Inventory<'a> {
        let own = reader.protocol.and_then(tagwire_spec::reader);
        Inventory {
            client,
            description: own.unwrap_or(reader.description),
            node: reader.node,
        }
    }

    fn commands(&self) -> impl Iterator<Item = &'static Command> + use<> {
        let all = self.description.commands.iter().copied();
        all.filter(|it| it.only_reads() && it.mode == 0 && !it.is_report)
    }

    /// The frames of one exchange; none if `values` and the defaults do not make a request.
    fn exchange(
        &mut self,
        command: &'static Command,
        values: &Values,
    ) -> Result<Vec<Frame>, Error> {
        let defaults = self.description.defaults.iter();
        let defaults = defaults.filter(|(name, _)| command.request.field(name).is_some());
        let mut values = values.clone();
        values.extend(defaults.map(|(name, value)| (*name, Value::text(*value))));
        let request = Request::new(self.description, command, &values, self.node);
        let Some(request) = request.ok().filter(|_| !self.client.is_interrupted()) else {
            return Ok(Vec::new());
        };
        let timeout = match request.needs_stop() {
            true => TAG_TIMEOUT,
            false => REPLY_TIMEOUT,
        };
        let first = self.client.records.len();
        self.client.exchange(&request, timeout)?;
        let options = tagwire_host::Options {
            protocol: Some(self.description.protocol),
            ..Default::default()
        };
        Ok(super::dissect(&self.client.records[first..], options, None))
    }

    /// The reply, if the command succeeds.
    fn ask(&mut self, command: &'static Command, values: &Values) -> Result<Option<Frame>, Error> {
        let mut frames = self.exchange(command, values)?.into_iter();
        let reply = frames.find(|it| it.role.is_reply() && it.name == command.name);
        Ok(reply.filter(|it| !it.is_damaged() && has_succeeded(it) != Some(false)))
    }

    /// The exchanges of each command that shows a setting.
    pub fn settings(&mut self) -> Result<Vec<Vec<Frame>>, Error> {
        let shows_setting = |it: &&Command| {
            (it.has_settings || !it.setting.is_empty()) && it.reply_count == Replies::One
        };
        let getters = self.commands().filter(shows_setting);
        getters
            .map(|it| self.exchange(it, &Values::new()))
            .collect()
    }

    /// The tags in the field. They are left as they were found, by a field reset if any was halted.
    pub fn tags(&mut self) -> Result<Vec<TagContents>, Error> {
        let mut tags = Vec::new();
        self.reset_field()?;
        for family in Family::all() {
            self.read_family(family, &mut tags)?;
            self.reset_field()?;
        }
        for (command, values) in self.finders(None) {
            let Some(reply) = self.ask(command, &values)? else {
                continue;
            };
            let id = reply.field("id").cloned();
            if id.is_some() && tags.iter().all(|it| it.id != id) {
                let chips = command.tags.to_vec();
                tags.push(TagContents {
                    chips,
                    id,
                    ..TagContents::default()
                });
            }
        }
        Ok(tags)
    }

    fn reset_field(&mut self) -> Result<(), Error> {
        if let Some(reset) = self.commands().find(|it| it.action == Action::FieldReset) {
            self.ask(reset, &Values::new())?;
        }
        Ok(())
    }

    fn of_family(
        &self,
        family: Family,
        fits: impl Fn(&Command) -> bool,
    ) -> Option<&'static Command> {
        self.commands()
            .find(|it| it.family == Some(family) && fits(it))
    }

    /// The requests that give a tag's ID with no ID or secret of ours, one for each choice that they offer.
    fn finders(&self, family: Option<Family>) -> Vec<(&'static Command, Values)> {
        let finds = |it: &&Command| {
            it.family == family
                && matches!(it.action, Action::Identify | Action::Select)
                && matches!(it.reply_count, Replies::One | Replies::WhenTag)
                && !it.halts
                && it
                    .request
                    .iter()
                    .all(|field| !field.secret && field.name != "id")
        };
        let requests = |command: &'static Command| match command.request.fields() {
            [] => vec![(command, Values::new())],
            [field] if let (FieldType::Choice(choices), Some(_)) = (field.kind, family) => {
                let choice = |&(_, word): &(u8, &'static str)| {
                    (command, vec![(field.name, Value::Word(word))])
                };
                choices.iter().map(choice).collect()
            }
            _ => Vec::new(),
        };
        self.commands().filter(finds).flat_map(requests).collect()
    }

    /// Finds a tag of `family` and selects it. Gives the replies, of which the first has its ID.
    fn select(&mut self, family: Family) -> Result<Vec<Frame>, Error> {
        let finders = self.finders(Some(family));
        // A tag that is selected may let one request for its ID pass (Vegas manual 3.4.5).
        for (command, values) in finders.first().into_iter().chain(&finders) {
            let Some(found) = self
                .ask(command, values)?
                .filter(|it| it.field("id").is_some())
            else {
                continue;
            };
            let takes_id =
                |it: &Command| it.action == Action::Select && it.request.field("id").is_some();
            let select = self
                .of_family(family, takes_id)
                .filter(|_| command.action == Action::Identify);
            let selected = match select.zip(found.field("id")) {
                Some((select, id)) => self.ask(select, &vec![("id", id.clone())])?,
                None => None,
            };
            if select.is_some() && selected.is_none() {
                continue;
            }
            return Ok([found].into_iter().chain(selected).collect());
        }
        Ok(Vec::new())
    }

    /// Whether the tag with `id` is selected anew. One without an ID needs no selection.
    fn select_again(&mut self, family: Family, id: Option<&Value>) -> Result<bool, Error> {
        for _ in 0..SELECT_TRIES {
            if id.is_none() || self.select(family)?.first().and_then(|it| it.field("id")) == id {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read_family(&mut self, family: Family, tags: &mut Vec<TagContents>) -> Result<(), Error> {
        let has_finder = !self.finders(Some(family)).is_empty();
        for _ in 0..MAX_TAGS {
            let replies = self.select(family)?;
            let id = replies.first().and_then(|it| it.field("id")).cloned();
            if has_finder && (id.is_none() || tags.iter().any(|it| it.id == id)) {
                break;
            }
            let config = replies.iter().find_map(|it| it.field("config")?.as_bytes());
            let chip = config.and_then(|it| family.identify(it));
            let chips = chip.map_or_else(|| family.chips().collect(), |it| vec![it]);
            let mut tag = TagContents {
                chips,
                id,
                ..TagContents::default()
            };
            replies.iter().for_each(|reply| tag.take_config(reply));
            self.read_pages(family, chip, &mut tag)?;
            let is_there = has_finder || !tag.pages.is_empty();
            tags.extend(is_there.then_some(tag));
            let halt = self.of_family(family, |it| it.action == Action::Halt);
            match halt.filter(|_| has_finder) {
                Some(halt) if self.ask(halt, &Values::new())?.is_some() => {}
                _ => break,
            }
        }
        Ok(())
    }

    fn read_pages(
        &mut self,
        family: Family,
        chip: Option<Protocol>,
        tag: &mut TagContents,
    ) -> Result<(), Error> {
        let reads_one = |it: &Command| {
            let memory = it
                .memory
                .filter(|it| it.transfer == Transfer::Read && it.block == 1);
            memory.is_some()
                && it.reply_count == Replies::One
                && it.request.iter().all(|it| !it.secret)
        };
        let Some(read) = self.of_family(family, reads_one) else {
            return Ok(());
        };
        let mut numbers = read
            .request
            .iter()
            .filter(|it| matches!(it.kind, FieldType::Number(_)));
        let Some(address) = numbers.next() else {
            return Ok(());
        };
        let count = family.maps(chip).map(|it| 1 << it.address_bits).max();
        for page in (0..count.unwrap_or(0)).filter(|it| !family.is_secret_on(chip, *it)) {
            let (values, mut reply) = (vec![(address.name, Value::Number(page as i64))], None);
            for _ in 0..READ_TRIES {
                reply = self.ask(read, &values)?;
                // A tag that refuses a page is no longer selected.
                tag.is_lost = reply.is_none() && !self.select_again(family, tag.id.as_ref())?;
                if reply.is_some() || tag.is_lost {
                    break;
                }
            }
            match reply.as_ref().and_then(|it| Some((it, it.field("data")?))) {
                Some((reply, data)) => {
                    tag.pages.push((page, data.clone()));
                    tag.take_config(reply);
                }
                None => tag.unread.push(page),
            }
            let is_absent = tag.pages.is_empty() && tag.unread.len() >= MAX_FIRST_FAILURES;
            if is_absent || tag.is_lost {
                break;
            }
        }
        Ok(())
    }
}
