//! An installation and what happens to it, read from TOML.

mod check;
mod run;

use std::fmt;
use std::time::Duration;

use serde::Deserialize;
use tagwire_core::text::mask_data;
use tagwire_core::{CaptureInfo, Protocol};
use tagwire_spec::Description;
use toml::Spanned;

pub use run::Run;

use crate::TagId;
use crate::format::{Fault, File, HostPlan, ReaderPlan, Seconds, TagPlan};
use crate::models::Model;

/// The longest scenario that is read.
pub const MAX_SCENARIO_BYTES: usize = 1 << 20;

/// The format that this tagwire reads.
const VERSION: i64 = 1;

/// What the parser's messages call things, and what a user calls them.
const IN_WORDS: [(&str, &str); 6] = [
    ("expected f64", "expected a number, without quotes or unit"),
    ("expected i64", "expected a whole number"),
    ("expected u64", "expected a whole number, 0 or more"),
    ("expected u32", "expected a whole number, 0 or more"),
    ("expected u8", "expected a number from 0 to 255"),
    ("unknown variant", "unknown value"),
];

/// Why a scenario cannot be played.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ScenarioError {
    /// The line, from 1, if the cause is in the text.
    pub line: Option<usize>,
    /// The key, if the cause is its value.
    pub key: Option<String>,
    /// The cause.
    pub message: String,
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(out, "line {line}: ")?;
        }
        if let Some(key) = &self.key {
            write!(out, "`{key}`: ")?;
        }
        out.write_str(&self.message)
    }
}

impl ScenarioError {
    fn new(line: Option<usize>, key: Option<&str>, message: impl Into<String>) -> ScenarioError {
        let (key, message) = (key.map(str::to_owned), message.into());
        ScenarioError { line, key, message }
    }

    fn from_toml(text: &str, error: &toml::de::Error) -> ScenarioError {
        let before = error.span().and_then(|span| text.get(..span.start));
        let key = before.and_then(|before| {
            let (assigned, _) = before.rsplit('\n').next()?.rsplit_once('=')?;
            assigned.trim_end().rsplit([' ', '\t', '{', ',']).next()
        });
        let message = IN_WORDS.iter().fold(
            mask_quoted(error.message().trim()),
            |message, (name, words)| message.replace(name, words),
        );
        ScenarioError::new(
            before.map(line_after),
            key.map(mask_data).as_deref(),
            message,
        )
    }

    /// Points at the line of the key within its table, or else at the table's first.
    fn from_check(text: &str, (span, (key, message)): check::Located) -> ScenarioError {
        let line = text
            .split_at_checked(span.start)
            .filter(|_| !span.is_empty());
        let line = line.map(|(before, table)| {
            let rest = table.lines().skip(1).map(str::trim_start);
            let mut own = rest.take_while(|line| !line.starts_with('['));
            let sets_key =
                |line: &str| line.split(['=', '.']).next().map(str::trim_end) == Some(key);
            line_after(before) + own.position(sets_key).map_or(0, |lines| lines + 1)
        });
        ScenarioError::new(line, Some(key), message)
    }
}

/// Masks the data in what a parser's message quotes of the file, which may be a key.
fn mask_quoted(message: &str) -> String {
    let found = message
        .rsplit_once(", expected ")
        .map_or(message, |it| it.0);
    match (found.find(['`', '"']), found.rfind(['`', '"'])) {
        (Some(open), Some(close)) if open < close && !message.starts_with("expected") => {
            let masked = mask_data(&message[open + 1..close]);
            [&message[..=open], &masked, &message[close..]].concat()
        }
        _ => message.to_owned(),
    }
}

fn line_after(before: &str) -> usize {
    before.matches('\n').count() + 1
}

/// What a command line changes in a scenario.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// In place of its protocol.
    pub protocol: Option<Protocol>,
    /// The protocol if it names none, in place of the first built-in one.
    pub default_protocol: Option<Protocol>,
    /// In place of its rate.
    pub baud: Option<u32>,
    /// In place of its seed.
    pub seed: Option<u64>,
    /// In place of its duration.
    pub duration: Option<Duration>,
    /// More readers, by address.
    pub nodes: Vec<u8>,
    /// More tags, which stay in the first reader's field.
    pub tags: Vec<TagId>,
}

/// Readers, tags, faults and a host program. The same scenario always plays the same way.
#[derive(Clone, Debug)]
pub struct Scenario {
    file: File,
    description: &'static Description,
    model: Model,
}

impl Scenario {
    /// The shortest scenario: one reader, no tag and no fault.
    pub const EMPTY: &str = "version = 1";

    /// Reads a scenario's TOML.
    pub fn parse(text: &str) -> Result<Scenario, ScenarioError> {
        Scenario::parse_with(text, Overrides::default())
    }

    /// Reads a scenario's TOML, and changes it.
    pub fn parse_with(text: &str, overrides: Overrides) -> Result<Scenario, ScenarioError> {
        if text.len() > MAX_SCENARIO_BYTES {
            let message = format!("a scenario may have at most {MAX_SCENARIO_BYTES} bytes");
            return Err(ScenarioError::new(None, None, message));
        }
        // Web pages and old editors leave these behind, and neither can be seen.
        let text = text.replace('\u{A0}', " ").replace("\r\n", "\n");
        let text = &text.replace('\r', "\n");
        check_version(text)?;
        let file: File =
            toml::from_str(text).map_err(|error| ScenarioError::from_toml(text, &error))?;
        let named = file.protocol.map(|name| name.0.protocol);
        let description = match overrides.protocol.or(named).or(overrides.default_protocol) {
            Some(protocol) => tagwire_spec::reader(protocol),
            None => tagwire_spec::readers().find(|it| it.is_builtin),
        };
        let not_serial =
            || ScenarioError::new(None, Some("protocol"), "expected a reader's protocol");
        let description = description.ok_or_else(not_serial)?;
        let mut scenario = Scenario {
            file,
            description,
            model: Model::of(description),
        };
        scenario.apply(overrides);
        scenario
            .check()
            .map_err(|problem| ScenarioError::from_check(text, problem))?;
        Ok(scenario)
    }

    fn apply(&mut self, overrides: Overrides) {
        fn unplaced<T>(value: T) -> Spanned<T> {
            Spanned::new(0..0, value)
        }
        let file = &mut self.file;
        file.baud = overrides.baud.map(unplaced).or(file.baud.take());
        file.seed = overrides.seed.unwrap_or(file.seed);
        file.duration = overrides.duration.map(Seconds).or(file.duration);
        let reader = |node| {
            unplaced(ReaderPlan {
                node,
                ..ReaderPlan::default()
            })
        };
        file.readers.extend(overrides.nodes.into_iter().map(reader));
        if file.readers.is_empty() {
            file.readers.push(reader(0));
        }
        file.tags
            .extend(overrides.tags.into_iter().map(TagPlan::new).map(unplaced));
    }

    /// The readers' protocol.
    pub fn protocol(&self) -> Protocol {
        self.description.protocol
    }

    /// The line's rate at the start.
    pub fn baud(&self) -> u32 {
        self.file
            .baud
            .as_ref()
            .map_or(self.description.baud[0], |baud| *baud.get_ref())
    }

    /// How long the model host goes on; without one, for ever.
    pub fn duration(&self) -> Option<Duration> {
        self.file.duration.map(|seconds| seconds.0)
    }

    /// The tags that its readers have no command for.
    pub fn unreadable_tags(&self) -> impl Iterator<Item = TagId> {
        let ids = self.tags().map(|tag| tag.id);
        ids.filter(|id| !self.model.reads((id.kind(), id.bytes())))
    }

    /// The heading of a capture of it.
    pub fn info(&self) -> CaptureInfo {
        let origin = format!(
            "Simulated by tagwire: {} reader, seed {}.",
            self.protocol(),
            self.seed()
        );
        CaptureInfo {
            baud: Some(self.baud()),
            comments: self.file.title.iter().cloned().chain([origin]).collect(),
            ..CaptureInfo::default()
        }
    }

    pub(crate) fn seed(&self) -> u64 {
        self.file.seed
    }

    pub(crate) fn readers(&self) -> impl Iterator<Item = &ReaderPlan> {
        self.file.readers.iter().map(Spanned::get_ref)
    }

    pub(crate) fn tags(&self) -> impl Iterator<Item = &TagPlan> {
        self.file.tags.iter().map(Spanned::get_ref)
    }

    /// The tags of the reader in this place. Of two with one address, the first has them.
    pub(crate) fn tags_at(&self, place: usize) -> impl Iterator<Item = &TagPlan> {
        let home = |node| self.readers().position(|reader| reader.node == node);
        self.tags()
            .filter(move |tag| tag.node.map_or(Some(0), home) == Some(place))
    }

    pub(crate) fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.file.faults.iter().map(Spanned::get_ref)
    }

    pub(crate) fn host(&self) -> HostPlan {
        self.file
            .host
            .clone()
            .map(Spanned::into_inner)
            .unwrap_or_default()
    }
}

/// A later format's keys must not be reported as mistakes, so its version is read first.
fn check_version(text: &str) -> Result<(), ScenarioError> {
    #[derive(Deserialize)]
    struct Heading {
        version: Option<Spanned<i64>>,
    }
    let heading: Heading =
        toml::from_str(text).map_err(|error| ScenarioError::from_toml(text, &error))?;
    let (line, message) = match heading.version {
        Some(version) if *version.get_ref() == VERSION => return Ok(()),
        Some(version) => (
            text.get(..version.span().start).map(line_after),
            format!(
                "this tagwire reads version {VERSION}, not {}",
                version.get_ref()
            ),
        ),
        None => (
            Some(1),
            format!("missing; a scenario starts with `version = {VERSION}`"),
        ),
    };
    Err(ScenarioError::new(line, Some("version"), message))
}
