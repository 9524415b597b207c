//! What a request is for, whichever reader it is sent to.

use tagwire_core::Protocol;
use tagwire_host::scotty::{self, Answer, Group};
use tagwire_host::{Family, binary};

/// What a request is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Action {
    /// Looks once for a tag's ID.
    Look,
    /// Lists every tag in the field.
    List,
    /// Waits for as long as it takes a tag to come.
    Wait,
    Select(Family),
    Authenticate,
    Read(Family),
    ReadInverted,
    Write(Family),
    /// Silences the tag, or switches the field off until further notice.
    Silence,
    /// Starts the field anew, which wakes every tag.
    Wake,
    #[default]
    Other,
}

/// What the tables say of a command.
#[derive(Clone, Copy, Default)]
pub(crate) struct Purpose {
    pub(crate) action: Action,
    /// Whether a success names the tag.
    pub(crate) gives_id: bool,
    /// Whether it takes as long as its work does, so that its latency is no fault.
    pub(crate) is_lengthy: bool,
    /// The tag family that a Scotty command is for.
    pub(crate) group: Option<Group>,
}

pub(crate) fn purpose(protocol: Protocol, name: &str) -> Purpose {
    let listed = match protocol {
        Protocol::Rmxx1 | Protocol::Vegas => {
            binary::Command::named(protocol, name).map(binary_purpose)
        }
        Protocol::Scotty => scotty::Command::named(name).map(scotty_purpose),
        _ => None,
    };
    listed.unwrap_or_default()
}

fn binary_purpose(command: &binary::Command) -> Purpose {
    use binary::Effect;
    let action = match command.effect {
        _ if command.lists() => Action::List,
        Effect::Inventory | Effect::Poll => Action::Look,
        Effect::PermanentRead => Action::Wait,
        Effect::Select(family) => Action::Select(family),
        Effect::CheckKeys | Effect::Authenticate | Effect::Unlock => Action::Authenticate,
        Effect::Read(family) => Action::Read(family),
        Effect::ReadInverted => Action::ReadInverted,
        Effect::Write(family) => Action::Write(family),
        Effect::Halt(_) => Action::Silence,
        Effect::FieldOff if command.name == "set_power_down" => Action::Silence,
        Effect::FieldOff | Effect::Reset => Action::Wake,
        _ => Action::Other,
    };
    let mut parts = command.replies.iter().flat_map(|reply| reply.parts);
    let stores = command.risk != tagwire_host::Risk::Read && !command.effect.reaches_tag();
    Purpose {
        action,
        gives_id: parts.any(|part| part.name == "id"),
        is_lengthy: command.lists() || stores,
        group: None,
    }
}

fn scotty_purpose(command: &scotty::Command) -> Purpose {
    use scotty::Effect;
    let action = match command.effect {
        _ if command.answer == Answer::Stream => Action::Wait,
        Effect::Identify | Effect::Inventory => Action::Look,
        Effect::Select(family) => Action::Select(family),
        Effect::Read(family) => Action::Read(family),
        Effect::ReadInverted => Action::ReadInverted,
        Effect::Write(family) => Action::Write(family),
        Effect::Halt(_) | Effect::FieldOff => Action::Silence,
        Effect::Boot => Action::Wake,
        Effect::Other if command.mnemonic == "l1" => Action::Wake,
        Effect::Other => Action::Other,
    };
    Purpose {
        action,
        gives_id: action == Action::Look
            || command.answer.parts().iter().any(|part| part.name == "id"),
        is_lengthy: matches!(command.mnemonic, "sd" | "boot")
            || matches!(command.group, Group::Safer | Group::Titan),
        group: Some(command.group),
    }
}
