//! Requests of one character, which the reader repeats as the start of its reply.

use tagwire_spec::Console;

use super::syntax::Syntax;
use crate::engine::{Incomplete, Input};

/// What is no command is given out in runs of at most so many bytes.
const LONGEST_UNKNOWN: usize = 64;

/// Nothing says what belongs to an unknown command, so it takes all up to the reader's turn.
fn unknown_len(input: &Input) -> Result<usize, Incomplete> {
    if Console::is_line_end(input.bytes[0]) {
        return Ok(1);
    }
    for len in 1..LONGEST_UNKNOWN {
        let gap = input.gap(len);
        if gap.turn || gap.silence || input.byte(len)?.is_none() {
            return Ok(len);
        }
    }
    Ok(LONGEST_UNKNOWN)
}

impl Syntax {
    /// The length of the host's first frame: a character and its digits, a line end, or what is no command.
    pub(super) fn keystroke_len(&self, input: &Input) -> Result<usize, Incomplete> {
        let Some(command) = self.description.with_mnemonic(&input.bytes[..1]) else {
            return unknown_len(input);
        };
        let digits = command.request.keystroke_digits();
        for len in 1..=digits {
            if !input.byte(len)?.is_some_and(|it| it.is_ascii_hexdigit()) {
                return Ok(len);
            }
        }
        Ok(1 + digits)
    }

    /// The length of the request that starts a shared wire, if one does. Its copy follows it, or nothing does.
    pub(super) fn keystroke_on_shared_wire(
        &self,
        input: &Input,
    ) -> Result<Option<usize>, Incomplete> {
        let first = input.bytes[0];
        if self.description.with_mnemonic(&[first]).is_none() {
            return Ok(None);
        }
        let len = self.keystroke_len(input)?;
        Ok(input.byte(len)?.is_none_or(|it| it == first).then_some(len))
    }

    /// Whether `line` can answer a request whose character is among `mnemonics`.
    pub(super) fn answers_keystroke(line: &[u8], mnemonics: &[&str]) -> bool {
        let is_its = |it: &&str| line.starts_with(it.as_bytes());
        mnemonics.iter().any(is_its)
    }
}
