//! The line protocol of Scotty readers.

mod answer;
mod commands;
mod conversation;
mod errors;
mod line;
mod request;
mod scan;
mod serve;
mod table;

pub use commands::COMMANDS;
pub(crate) use conversation::Scotty;
pub use errors::{Group, HOST_ERRORS};
pub(crate) use line::{blank, may_hold_secret};
pub(crate) use request::risk;
pub use serve::{NO_COMMAND, parse_request};
pub use table::{Answer, Command, Effect, Kind, Part};

/// The name of the `>` with which a reader in human mode asks for a command.
pub const PROMPT: &str = "prompt";
/// The name of the ESC that selects human mode.
pub const ESCAPE: &str = "escape";
/// The name of a line that `@` or ESC discarded.
pub const ABORTED: &str = "aborted";
/// The name of a line with nothing on it.
pub const EMPTY_LINE: &str = "empty_line";
/// The name of a tag's ID that the reader reports unasked.
pub const UNSOLICITED: &str = "unsolicited";

pub(crate) const OTHER_NAMES: &[&str] = &[PROMPT, ESCAPE, ABORTED, EMPTY_LINE, UNSOLICITED];
