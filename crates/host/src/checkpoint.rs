//! Conversation state in words, so that a cut or rotated file decodes as the whole did.

use std::fmt;

use tagwire_core::{Frame, Protocol, Sender, Value, named_enum};

use crate::Family;
use crate::binary::Mode;

named_enum! {
    /// How far the host has got with a tag.
    Access {
        /// The capture does not show.
        Unknown = "unknown",
        /// No tag is selected.
        Idle = "none",
        /// A HITAG 1 or S tag is selected.
        Hitag1 = "hitag1",
        /// That tag has also passed mutual authentication.
        Authenticated = "authenticated",
        /// A HITAG 2 tag is selected.
        Hitag2 = "hitag2",
        /// The host is logged in to a tag of another family.
        Other = "other",
    }
}

impl Access {
    pub(crate) fn selected(family: Family) -> Access {
        match family {
            Family::Hitag1 => Access::Hitag1,
            Family::Hitag2 => Access::Hitag2,
            _ => Access::Other,
        }
    }

    /// The message of `out-of-order`.
    pub(crate) fn missing(needs: &str) -> String {
        format!("expected {needs} to succeed before this, but the tag has had none")
    }
}

named_enum! {
    /// Whether a Scotty reader echoes and prompts.
    EchoMode {
        /// It does.
        Human = "human",
        /// It does not.
        Machine = "machine",
    }
}

/// What is remembered of one reader between exchanges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State {
    pub(crate) mode: Option<Mode>,
    pub(crate) talk: Option<EchoMode>,
    pub(crate) access: Access,
    /// The HITAG 2 page that must be read back next.
    pub(crate) written: Option<u8>,
    /// Whether the selected tag is a HITAG 1 or a HITAG S, once it has shown that.
    pub(crate) chip: Option<Protocol>,
}

impl State {
    pub(crate) const UNKNOWN: State = State {
        mode: None,
        talk: None,
        access: Access::Unknown,
        written: None,
        chip: None,
    };

    /// Takes the chip from the configuration page in a valid reply, if it has one.
    pub(crate) fn learn_chip(&mut self, reply: &Frame) {
        if let Some(config) = reply.field("config").and_then(Value::as_bytes) {
            self.chip = Family::Hitag1.identify(config);
        }
    }

    /// The form that [`Frame::context`] holds.
    pub(crate) fn pack(self) -> u32 {
        let mode = self.mode.map_or(0, |mode| mode as u8 + 1);
        let talk = self.talk.map_or(0, |talk| talk as u8 + 1);
        let chip = Family::Hitag1
            .chips()
            .position(|chip| Some(chip) == self.chip);
        let chip = chip.map_or(0, |index| index as u8 + 1);
        let flags = chip << 3 | talk << 1 | u8::from(self.written.is_some());
        u32::from_le_bytes([mode, self.access as u8, flags, self.written.unwrap_or(0)])
    }

    fn unpack(context: u32) -> State {
        let [mode, access, flags, page] = context.to_le_bytes().map(usize::from);
        State {
            mode: Mode::ALL.get(mode.wrapping_sub(1)).copied(),
            talk: EchoMode::ALL.get((flags >> 1 & 3).wrapping_sub(1)).copied(),
            access: Access::ALL.get(access).copied().unwrap_or(Access::Unknown),
            written: (flags & 1 == 1).then_some(page as u8),
            chip: Family::Hitag1.chips().nth((flags >> 3).wrapping_sub(1)),
        }
    }
}

/// One reader's state, as in `rmxx1 node=2 mode=keyinit tag=none`. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub(crate) protocol: Protocol,
    pub(crate) swapped: bool,
    pub(crate) node: Option<u8>,
    pub(crate) state: State,
}

impl Checkpoint {
    pub(crate) fn new(protocol: Protocol) -> Checkpoint {
        Checkpoint {
            protocol,
            swapped: false,
            node: None,
            state: State::UNKNOWN,
        }
    }

    /// Words that a later version may add are passed over.
    pub(crate) fn parse(text: &str) -> Option<Checkpoint> {
        let mut words = text.split_whitespace();
        let protocol = Protocol::from_name(words.next()?)?;
        let mut checkpoint = Checkpoint::new(protocol);
        let state = &mut checkpoint.state;
        for word in words {
            match word.split_once('=').unwrap_or((word, "")) {
                ("swapped", _) => checkpoint.swapped = true,
                ("node", node) => checkpoint.node = node.parse().ok(),
                ("mode", mode) => {
                    (state.mode, state.talk) = (Mode::from_name(mode), EchoMode::from_name(mode))
                }
                ("tag", access) => {
                    state.access = Access::from_name(access).unwrap_or(Access::Unknown)
                }
                ("written", page) => state.written = page.parse().ok(),
                ("chip", chip) => state.chip = Protocol::from_name(chip),
                _ => {}
            }
        }
        (!protocol.is_air() && protocol != Protocol::Unknown).then_some(checkpoint)
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let State {
            mode,
            talk,
            access,
            written,
            chip,
        } = self.state;
        let words = [
            Some(self.protocol.to_string()),
            self.swapped.then(|| "swapped".to_owned()),
            self.node.map(|node| format!("node={node}")),
            mode.map(Mode::name)
                .or(talk.map(EchoMode::name))
                .map(|mode| format!("mode={mode}")),
            (access != Access::Unknown).then(|| format!("tag={access}")),
            written.map(|page| format!("written={page}")),
            chip.map(|chip| format!("chip={chip}")),
        ];
        out.write_str(&words.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}

/// The chip that was known to be selected when `frame` came.
pub(crate) fn chip(frame: &Frame) -> Option<Protocol> {
    State::unpack(frame.context).chip
}

/// The checkpoint to write before `frame` when what came before it has been cut away.
pub fn checkpoint(frame: &Frame) -> Option<String> {
    if frame.protocol.is_air() || frame.protocol == Protocol::Unknown || frame.request.is_some() {
        return None;
    }
    let recorded = Sender::from(frame.recorded_as);
    let swapped = recorded != Sender::Unknown && recorded != frame.from;
    let state = State::unpack(frame.context);
    Some(
        Checkpoint {
            protocol: frame.protocol,
            swapped,
            node: frame.node,
            state,
        }
        .to_string(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_words_keep_their_meaning() {
        let text = "rmxx1 swapped node=7 mode=keyinit tag=hitag2 written=4 chip=hitag-s";
        let state = State {
            mode: Some(Mode::KeyInit),
            talk: None,
            access: Access::Hitag2,
            written: Some(4),
            chip: Some(Protocol::HitagS),
        };
        let checkpoint = Checkpoint {
            protocol: Protocol::Rmxx1,
            swapped: true,
            node: Some(7),
            state,
        };
        assert_eq!(
            Checkpoint::parse(&format!("{text} later=word")),
            Some(checkpoint)
        );
        assert_eq!(checkpoint.to_string(), text);
        assert_eq!(State::unpack(state.pack()), state);
        assert_eq!(State::unpack(0), State::UNKNOWN);
    }
}
