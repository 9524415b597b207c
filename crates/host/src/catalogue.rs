//! The tables of all protocols in one info, for listings, documents and name suggestions.

use std::collections::BTreeSet;

use tagwire_core::{Frame, Protocol, Status};

use crate::binary::{self, Kind, When};
use crate::{Family, Risk, rdm630, scotty};

/// The protocols that readers speak to their hosts.
pub const SERIAL_PROTOCOLS: [Protocol; 4] = [
    Protocol::Rmxx1,
    Protocol::Vegas,
    Protocol::Scotty,
    Protocol::Rdm630,
];

/// Fields that are worked out, and so are in no row.
const DERIVED_FIELDS: &[&str] = &[
    "animal",
    "config",
    "count",
    "country",
    "gap_us",
    "one_us",
    "page_state",
    "text",
    "unlisted_value",
    "unverified_id",
    "zero_us",
];

/// A field of a request or a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldInfo {
    /// Its name.
    pub name: &'static str,
    /// What a value of it looks like.
    pub form: String,
    /// Whether it is always a secret; a page's `data` is one only for some pages.
    pub secret: bool,
    /// The fields that spell it out.
    pub details: Vec<&'static str>,
}

/// A command of any protocol.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandInfo {
    /// Its name.
    pub name: &'static str,
    /// Its opcode, in a binary protocol.
    pub opcode: Option<u8>,
    /// What it does.
    pub summary: &'static str,
    /// Its section of the manual.
    pub section: &'static str,
    /// What it changes at least.
    pub risk: Risk,
    /// The fields of its request.
    pub request: Vec<FieldInfo>,
    /// Each layout of its reply, after the words that say when it applies.
    pub replies: Vec<(&'static str, Vec<FieldInfo>)>,
    /// The failures that the manual lists for it, in words.
    pub failures: Vec<Status>,
}

/// The commands of a serial protocol, in the manual's order.
pub fn catalogue(protocol: Protocol) -> Vec<CommandInfo> {
    match protocol {
        Protocol::Scotty => scotty::COMMANDS.iter().map(scotty_info).collect(),
        Protocol::Rdm630 => vec![CommandInfo {
            name: rdm630::NAME,
            opcode: None,
            summary: "Report an EM4100 tag, unasked.",
            section: "",
            risk: Risk::Read,
            request: Vec::new(),
            failures: Vec::new(),
            replies: vec![(
                "",
                vec![FieldInfo {
                    name: "id",
                    form: "10 hex digits".into(),
                    secret: false,
                    details: Vec::new(),
                }],
            )],
        }],
        _ => binary::Command::all(protocol)
            .map(|command| binary_info(command, protocol))
            .collect(),
    }
}

fn binary_info(command: &binary::Command, protocol: Protocol) -> CommandInfo {
    let fields = |parts: &[binary::Part]| {
        let named = parts
            .iter()
            .filter(|part| !matches!(part.kind, Kind::Filler(_)));
        let details = |part: &binary::Part| {
            let others = part
                .config_of
                .into_iter()
                .flat_map(Family::layouts)
                .flatten();
            let mut names = Vec::new();
            for bits in part.details().iter().chain(others) {
                if !names.contains(&bits.name) {
                    names.push(bits.name);
                }
            }
            names
        };
        named
            .map(|part| FieldInfo {
                name: part.name,
                form: part.in_words(),
                secret: part.is_secret(),
                details: details(part),
            })
            .collect()
    };
    let when = |when: When| match when {
        When::Item | When::FlaggedItem => "each tag",
        When::Close => "then",
        When::Success | When::Type(_) | When::Info { .. } => "",
    };
    CommandInfo {
        name: command.name,
        opcode: Some(command.opcode),
        summary: command.summary,
        section: command.section(protocol).unwrap_or_default(),
        risk: command.risk,
        request: fields(command.request),
        failures: command
            .failures
            .iter()
            .map(|&code| binary::status(code as u8))
            .collect(),
        replies: command
            .replies
            .iter()
            .map(|reply| (when(reply.when), fields(reply.parts)))
            .collect(),
    }
}

fn scotty_info(command: &scotty::Command) -> CommandInfo {
    let fields = |parts: &[scotty::Part]| {
        let info = |part: &scotty::Part| FieldInfo {
            name: part.name,
            form: part.in_words(),
            secret: part.is_secret(),
            details: Vec::new(),
        };
        parts.iter().map(info).collect()
    };
    let can_fail = matches!(command.answer, scotty::Answer::Outcome(_));
    let failures = if can_fail {
        command.group.failures()
    } else {
        &[]
    };
    CommandInfo {
        name: command.mnemonic,
        opcode: None,
        summary: command.summary,
        section: command.section,
        risk: command.risk,
        request: fields(command.arguments),
        failures: failures
            .iter()
            .map(|&(code, meaning)| Status {
                class: tagwire_core::StatusClass::Failed,
                code: -code,
                meaning,
            })
            .collect(),
        replies: vec![("", fields(command.answer.parts()))],
    }
}

/// Every name that a field of a serial frame can have.
pub fn field_names() -> Vec<&'static str> {
    let mut names: BTreeSet<&str> = DERIVED_FIELDS.iter().copied().collect();
    names.extend(
        (Family::Hitag1.layouts().chain(Family::Hitag2.layouts()))
            .flatten()
            .map(|bits| bits.name),
    );
    for command in SERIAL_PROTOCOLS.into_iter().flat_map(catalogue) {
        for field in command
            .replies
            .into_iter()
            .flat_map(|(_, fields)| fields)
            .chain(command.request)
        {
            names.insert(field.name);
            names.extend(field.details);
        }
    }
    names.into_iter().collect()
}

/// Every name that a serial frame can have.
pub fn frame_names() -> Vec<&'static str> {
    let commands = SERIAL_PROTOCOLS
        .into_iter()
        .flat_map(catalogue)
        .map(|command| command.name);
    let others = [Frame::UNFRAMED, crate::ECHO, crate::ORPHAN, crate::UNKNOWN];
    let others = others
        .iter()
        .chain(scotty::OTHER_NAMES)
        .chain(crate::engine::events::NAMES)
        .copied();
    commands
        .chain(others)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}
