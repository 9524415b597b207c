//! Conversation state in words, so that a cut or rotated file decodes as the whole did.

use std::fmt;

use tagwire_core::{Frame, Protocol, Sender};
use tagwire_spec::{Description, Family};

use crate::state::{Access, EchoMode, State};

/// One reader's state, as in `rmxx1 node=2 mode=keyinit tag=none`. This is a stored format.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Checkpoint {
    pub(crate) description: &'static Description,
    pub(crate) swapped: bool,
    pub(crate) node: Option<u8>,
    pub(crate) state: State,
}

fn parse_access(word: &str) -> Access {
    match word {
        "none" => Access::Idle,
        "other" => Access::Selected(None),
        "authenticated" => Access::Authenticated(Family::HITAG1),
        _ => match Protocol::from_name(word).and_then(Family::of) {
            Some(family) => Access::Selected(Some(family)),
            None => Access::Unknown,
        },
    }
}

fn access_word(access: Access) -> Option<&'static str> {
    Some(match access {
        Access::Unknown => return None,
        Access::Idle => "none",
        Access::Selected(None) => "other",
        Access::Authenticated(Family::HITAG1) => "authenticated",
        Access::Selected(Some(family)) | Access::Authenticated(family) => family.protocol().name(),
    })
}

impl Checkpoint {
    pub(crate) fn new(
        description: &'static Description,
        node: Option<u8>,
        state: State,
    ) -> Checkpoint {
        Checkpoint {
            description,
            swapped: false,
            node,
            state,
        }
    }

    /// `None` if its protocol has no description here. Words that a later version may add are passed over.
    pub(crate) fn parse(text: &str) -> Option<Checkpoint> {
        let mut words = text.split_whitespace();
        let description = tagwire_spec::reader_named(words.next()?)?;
        let mut checkpoint = Checkpoint::new(description, None, State::UNKNOWN);
        let state = &mut checkpoint.state;
        for word in words {
            match word.split_once('=').unwrap_or((word, "")) {
                ("swapped", _) => checkpoint.swapped = true,
                ("node", node) => checkpoint.node = node.parse().ok(),
                ("mode", mode) if description.console().is_some() => {
                    state.echo = EchoMode::from_name(mode)
                }
                ("mode", mode) => {
                    state.mode = description.modes.iter().position(|it| it.name == mode)
                }
                ("tag", access) => state.access = parse_access(access),
                ("written", page) => state.written = page.parse().ok(),
                ("chip", chip) => state.chip = Protocol::from_name(chip),
                _ => {}
            }
        }
        Some(checkpoint)
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let State {
            mode,
            echo,
            access,
            written,
            chip,
        } = self.state;
        let mode = mode
            .and_then(|mode| self.description.modes.get(mode))
            .map(|mode| mode.name);
        let words = [
            Some(self.description.protocol.to_string()),
            self.swapped.then(|| "swapped".to_owned()),
            self.node.map(|node| format!("node={node}")),
            mode.or(echo.map(EchoMode::name))
                .map(|mode| format!("mode={mode}")),
            access_word(access).map(|access| format!("tag={access}")),
            written.map(|page| format!("written={page}")),
            chip.map(|chip| format!("chip={chip}")),
        ];
        out.write_str(&words.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}

/// The checkpoint to write before `frame` when what came before it has been cut away.
pub fn checkpoint(frame: &Frame) -> Option<String> {
    // A generic line has no state, but its cuts must not pass for faults.
    if frame.protocol == Protocol::Generic {
        return frame.request.is_none().then(|| frame.protocol.to_string());
    }
    let description = tagwire_spec::reader(frame.protocol).filter(|_| frame.request.is_none())?;
    let recorded = Sender::from(frame.recorded_as);
    let swapped = recorded != Sender::Unknown && recorded != frame.from;
    Some(
        Checkpoint {
            swapped,
            ..Checkpoint::new(description, frame.node, State::before(frame))
        }
        .to_string(),
    )
}

#[cfg(test)]
mod tests {
    use tagwire_core::Wire;

    use super::*;

    #[test]
    fn the_stored_words_keep_their_meaning() {
        let text = "rmxx1 swapped node=7 mode=keyinit tag=hitag2 written=4 chip=hitag-s";
        let state = State {
            mode: Some(1),
            echo: None,
            access: Access::Selected(Some(Family::HITAG2)),
            written: Some(4),
            chip: Some(Protocol::HitagS),
        };
        let checkpoint = Checkpoint::parse(&format!("{text} later=word")).unwrap();
        assert_eq!(
            (checkpoint.swapped, checkpoint.node, checkpoint.state),
            (true, Some(7), state)
        );
        assert_eq!(checkpoint.to_string(), text);
        for text in [
            "scotty mode=human tag=other",
            "scotty tag=em4305",
            "vegas tag=authenticated",
        ] {
            assert_eq!(Checkpoint::parse(text).unwrap().to_string(), text);
        }

        let mut frame = Frame::new(Protocol::Unknown, "", Sender::Host, Wire::bytes(&[]));
        assert_eq!(State::before(&frame), State::UNKNOWN);
        frame.context = state.pack();
        assert_eq!(State::before(&frame), state);
    }
}
