//! What a terminal program saved of a session with a Scotty reader.
//!
//! Such a log shows a command once, as the reader's echo or the terminal's own, so the host's
//! bytes are made from it. Line ends become the CR that the reader uses.

use tagwire_core::{Direction, Time};

use super::{Ending, Importer, chunk, without_escapes};
use crate::Error;
use crate::lines::head_lines;
use crate::records::Output;
use crate::stamp::Stamp;

#[derive(Default)]
pub(super) struct Terminal {
    /// In machine mode, which `@` enters, nothing is echoed and there is no prompt.
    is_machine: bool,
    has_begun: bool,
    /// A command waits for the next line, because its own stamp is that of the prompt before it.
    command: Option<String>,
    time: Option<Time>,
}

/// A line as it finally stood on the screen, and the `[time]` that the terminal put before it.
fn clean(line: &str) -> (Option<Stamp>, String) {
    let mut shown = String::new();
    for character in without_escapes(line).chars() {
        match character {
            '\u{8}' | '\u{7F}' => drop(shown.pop()),
            _ => shown.push(character),
        }
    }
    let stamped = shown
        .strip_prefix('[')
        .and_then(|rest| rest.split_once(']'));
    match stamped.and_then(|(stamp, rest)| Some((Stamp::parse(stamp.trim())?, rest))) {
        Some((stamp, rest)) => (Some(stamp), rest.trim().to_owned()),
        None => (None, shown),
    }
}

/// A short mnemonic, and numbers.
fn is_command(text: &str) -> bool {
    let mut words = text.trim_start_matches('@').split_whitespace();
    let is_mnemonic = |word: &str| {
        (2..=6).contains(&word.len())
            && word.starts_with(|first: char| first.is_ascii_lowercase())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    words.next().is_some_and(is_mnemonic)
        && words.all(|word| word.starts_with(|first: char| first.is_ascii_digit()))
}

fn is_reply(text: &str) -> bool {
    let has_values = |rest: &str| {
        rest.split_whitespace().all(|word| {
            word.bytes()
                .any(|byte| byte.is_ascii_digit() || byte.is_ascii_uppercase())
        })
    };
    matches!(text, "+" | "-" | ".")
        || ["+ ", "- ", "Error: "]
            .iter()
            .any(|start| text.strip_prefix(start).is_some_and(has_values))
}

fn is_banner(line: &str) -> bool {
    line.starts_with("=~=~")
        || line.starts_with("Script started")
        || line.starts_with("Script done")
}

impl Importer for Terminal {
    const KIND: &'static str = "Scotty terminal log";

    fn recognise(head: &str) -> Option<Terminal> {
        let lines: Vec<_> = head_lines(head)
            .take(200)
            .map(|line| clean(line).1)
            .filter(|line| line != ">")
            .collect();
        let count =
            |is_wanted: fn(&str) -> bool| lines.iter().filter(|line| is_wanted(line)).count();
        let commands = count(|line| is_command(line.trim_start_matches('>')));
        let marked =
            count(|line| line.starts_with(['>', '@']) && is_command(line.trim_start_matches('>')));
        let replies = count(|line| is_reply(line.trim_start_matches('>')));
        let ids = count(|line| {
            line.strip_prefix("+ ")
                .and_then(|id| id.get(..8))
                .is_some_and(|id| u32::from_str_radix(id, 16).is_ok())
        });
        let is_certain = ids > 0
            || (marked > 0 && replies > 0)
            || count(|line| line.starts_with('@') && is_command(line)) > 1;
        (is_certain && lines.len() <= (commands + replies) * 3 + 4).then(Terminal::default)
    }

    fn line(&mut self, line: &str, out: &mut Output) -> Result<(), String> {
        let (stamp, line) = clean(line);
        let text = line.trim_start_matches('>');
        let prompts = &line[..line.len() - text.len()];
        self.has_begun |= !prompts.is_empty() || is_command(text) || is_reply(text);
        if !self.has_begun || is_banner(text) {
            out.file_comment(line);
            return Ok(());
        }
        self.time = stamp.map(|stamp| out.clock.time(stamp)).or(self.time);
        let is_answer = self.send_command(out);
        if !prompts.is_empty() {
            self.is_machine = false;
            out.push(chunk(self.time, Direction::Reader, prompts.as_bytes()));
        }
        let text = text.trim_start();
        let is_typed = if prompts.is_empty() {
            text.starts_with('@') || (!is_answer && is_command(text))
        } else {
            !is_reply(text)
        };
        match text {
            "" => {}
            _ if is_typed => self.command = Some(format!("{text}\r")),
            _ => out.push(chunk(
                self.time,
                Direction::Reader,
                format!("{text}\r").as_bytes(),
            )),
        }
        Ok(())
    }

    fn unended_line(&mut self, line: &str, out: &mut Output) -> Ending {
        self.line(line, out).map_or(Ending::Cut, |()| Ending::Whole)
    }

    fn finish(&mut self, out: &mut Output) -> Result<(), Error> {
        self.send_command(out);
        Ok(())
    }
}

impl Terminal {
    /// Gives the waiting command, if there is one.
    fn send_command(&mut self, out: &mut Output) -> bool {
        let Some(command) = self.command.take() else {
            return false;
        };
        self.is_machine |= command.contains('@');
        if self.is_machine {
            out.push(chunk(self.time, Direction::Host, command.as_bytes()));
            return true;
        }
        for byte in command.bytes() {
            out.push(chunk(self.time, Direction::Host, &[byte]));
            out.push(chunk(self.time, Direction::Reader, &[byte]));
        }
        true
    }
}
