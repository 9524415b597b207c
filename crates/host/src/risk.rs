//! What sending a request to real hardware could do.

use tagwire_core::{Code, Direction, Frame, Protocol, Role, Sender, Value};
use tagwire_spec::memory::{PAGE_BYTES, Transfer};
use tagwire_spec::names::ADDRESS_FIELDS;
use tagwire_spec::{Command, Description, MemoryAccess, Risk};

use crate::dissect_request;
use crate::message::{known, known_word};
use crate::state::State;

/// The worst that a request could do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assessment {
    /// How bad that is.
    pub risk: Risk,
    /// What it would do, if its fields make it worse than its command is.
    pub does: Option<&'static str>,
}

impl Assessment {
    fn of(risk: Risk) -> Assessment {
        Assessment { risk, does: None }
    }

    /// The worse of the two, or else this one.
    fn or_worse(self, other: Assessment) -> Assessment {
        if other.risk > self.risk { other } else { self }
    }
}

/// What sending `frame` to a reader could do.
pub fn risk(frame: &Frame) -> Risk {
    assess(frame).risk
}

/// The worst that sending `frame` could do. Unknown and damaged requests are at least writes, and
/// an unknown chip, address or value counts as the worst that it could be.
pub fn assess(frame: &Frame) -> Assessment {
    if !matches!(frame.from, Sender::Host | Sender::Unknown) || frame.bytes().is_empty() {
        return Assessment::of(Risk::Read);
    }
    if frame.protocol == Protocol::Generic {
        return Assessment {
            risk: Risk::Irreversible,
            does: Some("does anything, since its protocol is not known"),
        };
    }
    let is_doubtful = frame.is_damaged() || frame.has(Code::ChecksumMode);
    let description = tagwire_spec::reader(frame.protocol);
    let command = description
        .and_then(|it| it.command(frame.name))
        .filter(|it| !it.is_report);
    let unlisted = Assessment::of(description.map_or(Risk::Write, |it| it.unlisted_risk));
    let listed = match description.zip(command) {
        Some((description, command)) => assess_command(frame, description, command),
        None if matches!(frame.role, Role::Escape | Role::EmptyLine | Role::Aborted) => {
            Assessment::of(Risk::Read)
        }
        None => unlisted,
    };
    // Leaving a command out of a description does not make the reader forget it.
    let base = description
        .and_then(|it| it.base)
        .filter(|_| frame.role == Role::Request && (command.is_none() || is_doubtful));
    let others = [
        is_doubtful.then_some(unlisted),
        frame
            .has(Code::IrreversibleWrite)
            .then_some(Assessment::of(Risk::Irreversible)),
        base.map(|base| assess(&dissect_request(base, frame.bytes()))),
    ];
    others
        .into_iter()
        .flatten()
        .fold(listed, Assessment::or_worse)
}

fn assess_command(frame: &Frame, description: &Description, command: &Command) -> Assessment {
    // A reader in another mode, which a replay cannot rule out, may know the bytes too.
    let envelope = description
        .packets()
        .and_then(|it| it.parse(frame.bytes(), Direction::Host));
    let in_any_mode = envelope.iter().flat_map(|envelope| {
        let modes =
            (0..description.modes.len()).filter(|mode| envelope.valid_modes() >> mode & 1 == 1);
        modes.filter_map(|mode| {
            description.find(mode, envelope.header.opcode, envelope.data().len())
        })
    });
    let listed = Assessment::of(
        in_any_mode
            .map(|row| row.risk)
            .fold(command.risk, Risk::max),
    );
    let rules = command
        .risk_rules
        .iter()
        .filter(|rule| rule.when.may_match(known_word(frame, rule.field)));
    let by_rules = rules.map(|rule| (rule.risk, rule.does));
    let writes = command
        .memory
        .filter(|access| access.transfer == Transfer::Write);
    let by_pages =
        writes.and_then(|access| possible_lock(frame, access, description.console().is_some()));
    let raised = by_rules.chain(by_pages.map(|does| (Risk::Irreversible, does)));
    raised
        .map(|(risk, does)| Assessment {
            risk,
            does: Some(does),
        })
        .fold(listed, Assessment::or_worse)
}

/// `fills_block` says that the reader takes what a block lacks from its variables.
fn possible_lock(frame: &Frame, access: MemoryAccess, fills_block: bool) -> Option<&'static str> {
    let (family, chip) = (access.family, State::before(frame).chip);
    let given = || {
        ADDRESS_FIELDS
            .iter()
            .find_map(|name| known_word(frame, name))
            .map(|it| it as usize)
    };
    let Some(first) = access.page.or_else(given) else {
        return family.possible_lock(chip, None, None);
    };
    let data = known(frame, "data")
        .and_then(Value::as_bytes)
        .unwrap_or(&[]);
    let least = if fills_block || data.is_empty() {
        access.block - first % access.block
    } else {
        1
    };
    (0..data.len().div_ceil(PAGE_BYTES).max(least)).find_map(|index| {
        let word = data
            .as_chunks()
            .0
            .get(index)
            .copied()
            .map(u32::from_be_bytes);
        family.possible_lock(chip, Some(first + index), word)
    })
}
