//! What the program says on stderr.

use std::fmt::Display;
use std::io::Write;

use anstyle::{AnsiColor, Style};
use tagwire_core::text::escape;

/// Says why the command cannot go on.
pub(crate) fn error(message: impl Display) {
    say("error", AnsiColor::Red.on_default().bold(), &message);
}

/// Says that the result may not be what the user expects.
#[allow(dead_code)]
pub(crate) fn warning(message: impl Display) {
    say("warning", AnsiColor::Yellow.on_default().bold(), &message);
}

/// Says what was chosen or done.
#[allow(dead_code)]
pub(crate) fn note(message: impl Display) {
    say("note", Style::new().bold(), &message);
}

/// Says that a command is now listening; scripts wait for this line.
#[allow(dead_code)]
pub(crate) fn ready(message: impl Display) {
    say("ready", Style::new(), &message);
}

/// Messages quote files and the wire, so each of their lines is escaped.
fn say(label: &str, style: Style, message: &dyn Display) {
    let message = message.to_string();
    let lines: Vec<_> = message.split('\n').map(escape).collect();
    let text = format!("{style}{label}:{style:#} {}\n", lines.join("\n"));
    // With stderr closed there is nobody left to tell.
    let _ = anstream::stderr().write_all(text.as_bytes());
}
