//! Device models: readers and host programs that know more than a description says.
//!
//! Only this folder names a protocol or a command. Any other description gets the generic reader.

mod rmxx1;
mod scotty;

use tagwire_core::{Action, Protocol, StatusClass};
use tagwire_spec::{Command, Description, reader_named};

use crate::TagId;
use crate::antenna::Antenna;
use crate::format::{FaultKind, Mistake, ReaderPlan, Task};
use crate::host::{self, Host, Plan};
use crate::identify::{Identity, layout_for};
use crate::message::status_of;
use crate::reader::{Device, Generic, Reader};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Rmxx1,
    Vegas,
    Scotty,
    Generic,
}

const MODELS: [(&str, Kind); 3] = [
    ("rmxx1", Kind::Rmxx1),
    ("vegas", Kind::Vegas),
    ("scotty", Kind::Scotty),
];

/// The way in which a protocol is simulated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Model {
    kind: Kind,
    /// The description that it runs on. For a renamed copy, that is the original.
    pub(crate) description: &'static Description,
}

/// True if two descriptions differ only in their names and their prose.
fn is_copy(one: &Description, other: &Description) -> bool {
    let unnamed = |command: &&Command| Command {
        name: "",
        summary: "",
        section: "",
        verify_with: None,
        examples: &[],
        ..(*command).clone()
    };
    let line = |it: &Description| (it.baud, it.addresses.clone(), it.byte_gap, it.statuses);
    one.commands
        .iter()
        .map(unnamed)
        .eq(other.commands.iter().map(unnamed))
        && line(one) == line(other)
        && format!("{:?}", one.framing) == format!("{:?}", other.framing)
}

impl Model {
    pub(crate) fn of(description: &'static Description) -> Model {
        let modelled = MODELS.into_iter().find_map(|(name, kind)| {
            let original = match description.is_builtin {
                true => (description.protocol.name() == name).then_some(description),
                false => reader_named(name).filter(|it| is_copy(description, it)),
            };
            original.map(|description| Model { kind, description })
        });
        modelled.unwrap_or(Model {
            kind: Kind::Generic,
            description,
        })
    }

    /// The reader in this place of a scenario, just after power-up.
    pub(crate) fn reader(
        self,
        place: usize,
        plan: &ReaderPlan,
        antenna: Antenna,
        baud: u32,
    ) -> Reader {
        let (description, is_vegas) = (self.description, self.kind == Kind::Vegas);
        let device: Box<dyn Device> = match self.kind {
            Kind::Rmxx1 | Kind::Vegas => {
                Box::new(rmxx1::Rmxx1::new(is_vegas, place, plan, antenna))
            }
            Kind::Scotty => Box::new(scotty::Scotty::new(description, antenna)),
            Kind::Generic => Box::new(Generic::new(description, antenna, plan.serial.clone())),
        };
        let mode = if plan.keyinit { rmxx1::KEYINIT } else { 0 };
        Reader::new(description, device, plan.node, mode, baud)
    }

    /// Plays one round of the host program.
    pub(crate) fn poll(self, host: &mut Host) {
        match self.kind {
            Kind::Rmxx1 | Kind::Vegas => rmxx1::poll(host),
            Kind::Scotty => scotty::poll(host),
            Kind::Generic => host::poll(host),
        }
    }

    /// A tag that the host program looks for although the scenario does not have it.
    pub(crate) fn default_tag(self, plan: &Plan, has_tags: bool) -> Option<TagId> {
        let interrupts = plan.makes(Mistake::ResetDuringRead) || plan.makes(Mistake::OutOfTurn);
        let id = match self.kind {
            Kind::Rmxx1 if interrupts => "em4100:0000000000",
            Kind::Rmxx1 | Kind::Vegas if !has_tags => "hitag1:00000000",
            Kind::Scotty if !has_tags => "em4100:0000000000",
            _ => return None,
        };
        id.parse().ok()
    }

    /// True if the reader has a command or a report for this tag.
    pub(crate) fn reads(self, tag: Identity) -> bool {
        let reaches = |command: &&Command| {
            let is_for_tags = matches!(command.action, Action::Identify | Action::Select);
            (is_for_tags || command.reaches_tag()) && layout_for(command, tag).is_some()
        };
        match self.kind {
            Kind::Vegas => tag.0 == Protocol::Hitag1,
            _ => self.description.commands.iter().any(reaches),
        }
    }

    /// The names of the secrets that a scenario can set; none without a KeyInit mode.
    pub(crate) fn secret_names(self) -> Vec<&'static str> {
        match self.kind {
            Kind::Rmxx1 | Kind::Vegas => rmxx1::secret_items().map(|(name, _)| name).collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn can_report(self, fault: FaultKind) -> bool {
        let description = self.description;
        let has = |class| {
            let mut commands = description.commands.iter();
            commands.any(|it| {
                it.action == Action::Identify && status_of(description, Some(it), class).is_some()
            })
        };
        match (self.kind, fault) {
            (Kind::Scotty, FaultKind::FalseCollisions | FaultKind::EepromFailure) => false,
            (Kind::Generic, FaultKind::FalseCollisions) => has(StatusClass::Collision),
            (_, FaultKind::BrownOut) => self.can_do(Task::Door),
            (Kind::Generic, FaultKind::EepromFailure) => self.can_do(Task::Eeprom),
            _ => true,
        }
    }

    pub(crate) fn can_do(self, task: Task) -> bool {
        match self.kind {
            Kind::Rmxx1 => true,
            Kind::Vegas => task != Task::Fft,
            Kind::Scotty => matches!(task, Task::Write | Task::Authenticate | Task::Door),
            Kind::Generic => host::can_do(self.description, task),
        }
    }

    pub(crate) fn can_make(self, mistake: Mistake) -> bool {
        use Mistake::*;
        let description = self.description;
        let rejected = description.status_of_class(None, StatusClass::Rejected);
        let has_packets = description.packets().is_some();
        match (self.kind, mistake) {
            (Kind::Rmxx1, _) | (Kind::Vegas, ChecksumMode | OutOfTurn) => true,
            (_, OutOfTurn) => description
                .console()
                .is_some_and(|it| it.echoes && it.prompt.is_some()),
            (_, OutOfOrder) => description.commands.iter().any(|it| it.needs_selection),
            (_, CharDelay) => has_packets && description.byte_gap.is_some(),
            (_, BlockDelay) => has_packets && rejected.is_some_and(|it| it.wait.is_some()),
            _ => false,
        }
    }
}
