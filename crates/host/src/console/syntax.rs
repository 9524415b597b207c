//! What a line looks like, by a console's marks and its description's mnemonics.

use std::ops::Deref;

use tagwire_spec::{Command, Console, Description};

use crate::state::EchoMode;

/// A line protocol's description with its console.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Syntax {
    pub(super) description: &'static Description,
    console: &'static Console,
}

impl Deref for Syntax {
    type Target = Console;

    fn deref(&self) -> &Console {
        self.console
    }
}

impl Syntax {
    pub(crate) fn new(description: &'static Description, console: &'static Console) -> Syntax {
        Syntax {
            description,
            console,
        }
    }

    /// What is known of the echo before any traffic.
    pub(super) fn initial_echo(&self) -> Option<EchoMode> {
        (!self.echoes).then_some(EchoMode::Machine)
    }

    /// The command that a line starts with.
    pub(super) fn command(&self, line: &[u8]) -> Option<&'static Command> {
        if self.keystrokes {
            return self.description.with_mnemonic(line.get(..1)?);
        }
        self.description.with_mnemonic(
            self.body(line)
                .trim_ascii_start()
                .split(u8::is_ascii_whitespace)
                .next()?,
        )
    }

    /// The report whose keyword a line starts with, and that keyword's length.
    pub(super) fn report(&self, line: &[u8]) -> Option<(&'static Command, usize)> {
        let keywords = self
            .description
            .reports()
            .iter()
            .flat_map(|row| row.mnemonics.iter().map(move |it| (*row, *it)));
        keywords
            .filter(|(_, it)| line.starts_with(it.as_bytes()))
            .map(|(row, it)| (row, it.len()))
            .max_by_key(|(_, len)| *len)
    }

    /// Whether `byte` aborts the line that is being typed.
    pub(super) fn aborts(&self, byte: u8) -> bool {
        [self.abort, self.quiet].contains(&Some(byte))
    }

    /// Whether `byte` is the whole mark of a success or a failure.
    pub(super) fn is_sign(&self, byte: u8) -> bool {
        [self.success, self.failure]
            .iter()
            .any(|mark| mark.as_bytes() == [byte])
    }

    /// Whether `byte` is a letter of the case that some mnemonic starts with.
    pub(super) fn may_start_mnemonic(&self, byte: u8) -> bool {
        let commands = self
            .description
            .commands
            .iter()
            .filter(|row| !row.is_report);
        let mut firsts = commands.filter_map(|row| row.mnemonics.first()?.bytes().next());
        byte.is_ascii_alphabetic()
            && firsts.any(|first| {
                first.is_ascii_alphabetic()
                    && first.is_ascii_lowercase() == byte.is_ascii_lowercase()
            })
    }

    pub(super) fn looks_like_reply(&self, body: &[u8]) -> bool {
        self.has_mark(body) || body.iter().all(u8::is_ascii_hexdigit)
    }

    /// Whether no reply starts with `head` and then has `next`.
    pub(super) fn cannot_go_on(&self, head: &[u8], next: u8) -> bool {
        let starts = |mark: &str| !mark.is_empty() && head.starts_with(mark.as_bytes());
        let is_over = match head {
            _ if head == self.done.as_bytes() => true,
            _ if starts(self.failure) => !next.is_ascii_digit(),
            _ if starts(self.success) => self.done.as_bytes() == [next],
            // Where replies have marks, a bare value is at most a word.
            _ => {
                !self.success.is_empty()
                    && head.len() == 8
                    && head.iter().all(u8::is_ascii_hexdigit)
            }
        };
        is_over && !next.is_ascii_whitespace()
    }
}
