//! The library's one error.

use std::fmt;

use crate::Conversation;

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has a value that it cannot have.
    InvalidOption,
    /// The capture cannot be read, or holds nothing to replay.
    Capture,
    /// The pty or the TCP server cannot be made.
    Port,
    /// The host did not do what the recorded one did.
    Differs,
    /// A description cannot be read, or has a mistake.
    Description,
    /// The protocol has no such request.
    Request,
    /// A script cannot be read, or has a mistake.
    Script,
    /// A scenario has a mistake.
    Scenario,
}

/// Why something could not be done, or a replay failed. Its wording may change; its [`kind`](Error::kind) stays.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    conversation: Option<Conversation>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Error {
        Error {
            kind,
            message: message.to_string(),
            conversation: None,
        }
    }

    pub(crate) fn differs(noun: &str, reasons: &[String], conversation: Conversation) -> Error {
        let message = format!(
            "the host differs from the {noun}:\n  {}",
            reasons.join("\n  ")
        );
        Error {
            conversation: Some(conversation),
            ..Error::new(ErrorKind::Differs, message)
        }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What was said, if the replay ran.
    pub fn conversation(&self) -> Option<&Conversation> {
        self.conversation.as_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

/// As [`Display`](fmt::Display), since this is what a failed test prints.
impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl std::error::Error for Error {}
