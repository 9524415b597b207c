//! Finds where lines end, tells an echo from a reply, and splits a shared wire by sender.

use tagwire_core::{Bytes, Direction};
use tagwire_spec::Console;

use super::syntax::Syntax;
use crate::engine::{Incomplete, Input};
use crate::state::EchoMode;

/// Several times the longest line of any manual.
const LONGEST_LINE: usize = 512;

/// What a run of bytes is, by its own look and the line before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LineKind {
    Escape,
    /// Typing that was aborted before its end.
    Aborted,
    Request,
    Prompt,
    Echo,
    Reply,
}

/// What cutting lines needs to remember.
#[derive(Clone, Debug)]
pub(super) struct Scanner {
    syntax: Syntax,
    pub(super) echo: Option<EchoMode>,
    /// What the host typed last, while the reader may still echo it.
    unechoed: Option<Bytes>,
    is_aborted: bool,
    /// Whether the last line ended in one character, so that a second is not waited for long.
    bare_endings: [bool; 3],
    /// The last line of a shared wire, if the host sent it and an echo may follow.
    last_typed: Bytes,
    /// Whether the reader has been seen on the shared wire, which may else be the host's alone.
    has_reader: bool,
}

impl Scanner {
    pub(super) fn new(syntax: Syntax) -> Scanner {
        Scanner {
            syntax,
            echo: syntax.initial_echo(),
            unechoed: None,
            is_aborted: false,
            bare_endings: [false; 3],
            last_typed: Bytes::new(),
            has_reader: false,
        }
    }

    pub(super) fn scan(&self, input: &Input) -> Result<(usize, LineKind), Incomplete> {
        match input.direction {
            Direction::Host => self.host_frame(input),
            Direction::Reader => self.reader_frame(input),
            // Splitting by direction takes these bytes first, unless the engine has given up on that.
            Direction::Unknown => input
                .byte(input.bytes.len())
                .and_then(|_| self.host_frame(input)),
        }
    }

    /// The length of the first line, which also stops before any byte that `interrupts` it.
    fn line(&self, input: &Input, interrupts: impl Fn(usize) -> bool) -> Result<usize, Incomplete> {
        let mut len = 1;
        while !Console::is_line_end(input.bytes[len - 1]) {
            if len == LONGEST_LINE || input.byte(len)?.is_none() || interrupts(len) {
                return Ok(len);
            }
            len += 1;
        }
        let (gap, last) = (input.gap(len), input.bytes[len - 1]);
        let is_over = if self.bare_endings[input.direction as usize] {
            gap.any()
        } else {
            gap.silence
        };
        let is_paired = !is_over
            && input
                .byte(len)?
                .is_some_and(|next| Console::is_line_end(next) && next != last);
        Ok(len + usize::from(is_paired))
    }

    fn host_frame(&self, input: &Input) -> Result<(usize, LineKind), Incomplete> {
        if Some(input.bytes[0]) == self.syntax.abort {
            return Ok((1, LineKind::Escape));
        }
        if self.syntax.keystrokes {
            return Ok((self.syntax.keystroke_len(input)?, LineKind::Request));
        }
        let len = self.line(input, |at| self.syntax.aborts(input.bytes[at]))?;
        let is_aborted = !Console::is_line_end(input.bytes[len - 1])
            && input
                .bytes
                .get(len)
                .is_some_and(|it| self.syntax.aborts(*it));
        Ok((
            len,
            if is_aborted {
                LineKind::Aborted
            } else {
                LineKind::Request
            },
        ))
    }

    fn reader_frame(&self, input: &Input) -> Result<(usize, LineKind), Incomplete> {
        let syntax = self.syntax;
        if Some(input.bytes[0]) == syntax.prompt {
            return Ok((1, LineKind::Prompt));
        }
        if let Some(typed) = self
            .unechoed
            .as_ref()
            .filter(|typed| self.is_aborted && !typed.is_empty())
            && starts_with(input, typed)?
        {
            return Ok((typed.len(), LineKind::Echo));
        }
        // A line that lost its ending stops where the next reply starts.
        let restarts = |at: usize| {
            let (head, next) = (&input.bytes[..at], input.bytes[at]);
            let cannot_go_on =
                || self.echo == Some(EchoMode::Machine) && syntax.cannot_go_on(head, next);
            input.gap(at).turn
                && (syntax.is_sign(next) || Some(next) == syntax.prompt || cannot_go_on())
        };
        let len = self.line(input, restarts)?;
        let body = syntax.body(&input.bytes[..len]);
        let as_typed = self.unechoed.as_deref().is_some_and(|typed| {
            let is_garbled = self.echo == Some(EchoMode::Human)
                && !syntax.looks_like_reply(body)
                && body.len().abs_diff(typed.len()) <= 1;
            body == typed || is_garbled
        });
        let is_echo = as_typed || syntax.echoes && syntax.command(body).is_some();
        Ok((
            len,
            if is_echo {
                LineKind::Echo
            } else {
                LineKind::Reply
            },
        ))
    }

    /// Follows the frame that was just cut out.
    pub(super) fn note(&mut self, direction: Direction, bytes: &[u8], kind: LineKind) {
        if let [.., before, last] = bytes
            && Console::is_line_end(*last)
        {
            self.bare_endings[direction as usize] = !Console::is_line_end(*before);
        }
        match kind {
            LineKind::Escape | LineKind::Prompt if self.syntax.echoes => {
                self.echo = Some(EchoMode::Human)
            }
            LineKind::Escape | LineKind::Prompt => {}
            LineKind::Request if self.syntax.keystrokes => {}
            LineKind::Request | LineKind::Aborted if self.syntax.is_quiet(bytes) => {
                self.echo = Some(EchoMode::Machine);
                // What was typed before that character is still echoed after it.
                self.unechoed.take_if(|_| !self.is_aborted);
            }
            LineKind::Request | LineKind::Aborted => {
                (self.unechoed, self.is_aborted) = (
                    Some(self.syntax.body(bytes).into()),
                    kind == LineKind::Aborted,
                );
            }
            LineKind::Echo | LineKind::Reply => self.unechoed = None,
        }
    }

    /// The senders of the first line of a wire that carries both directions.
    pub(super) fn split_by_direction(
        &mut self,
        input: &Input,
    ) -> Result<Vec<(usize, Direction)>, Incomplete> {
        let (syntax, first) = (self.syntax, Some(input.bytes[0]));
        if first == syntax.abort {
            return Ok(vec![(1, Direction::Host)]);
        }
        if first == syntax.prompt {
            self.has_reader = true;
            return Ok(vec![(1, Direction::Reader)]);
        }
        if syntax.keystrokes {
            return Ok(vec![match syntax.keystroke_on_shared_wire(input)? {
                Some(len) => (len, Direction::Host),
                None => (self.line(input, |_| false)?, Direction::Reader),
            }]);
        }
        // No request has a sign, so one that is glued to a request starts its reply.
        let interrupts = |at: usize| match input.bytes[at] {
            byte if syntax.is_sign(byte) => first == syntax.quiet && input.bytes[at - 1] != b' ',
            byte => syntax.aborts(byte),
        };
        let len = self.line(input, interrupts)?;
        let (line, body) = (&input.bytes[..len], syntax.body(&input.bytes[..len]));
        let typed: Vec<u8> = body.iter().step_by(2).copied().collect();
        let is_doubled = syntax.echoes
            && body.len().is_multiple_of(2)
            && body.chunks(2).all(|pair| pair[0] == pair[1]);
        if is_doubled
            && syntax.command(&typed).is_some()
            && line.len() > body.len()
            && input.byte(body.len() + 1)? == Some(line[body.len()])
        {
            self.last_typed.clear();
            return Ok([(1, Direction::Host), (1, Direction::Reader)].repeat(typed.len() + 1));
        }
        let is_copy = syntax.echoes && !self.last_typed.is_empty() && self.last_typed[..] == *body;
        let is_echo = is_copy && (self.has_reader || self.reader_follows(input, len)?);
        let is_stray = len == 1 && !Console::is_line_end(line[0]) && !line[0].is_ascii_graphic();
        let looks_typed = || {
            syntax.may_start_mnemonic(line[0])
                && !syntax.looks_like_reply(body)
                && syntax.report(body).is_none()
        };
        let is_request = first == syntax.quiet
            || is_stray
            || !is_echo && (syntax.command(body).is_some() || looks_typed());
        self.has_reader |= !is_request && !body.is_empty() && syntax.looks_like_reply(body);
        self.last_typed = if is_request && first != syntax.quiet {
            body.into()
        } else {
            Bytes::new()
        };
        Ok(vec![(
            len,
            if is_request {
                Direction::Host
            } else {
                Direction::Reader
            },
        )])
    }

    /// Whether a reply or a prompt starts at `at`. One follows an echo, but no repeated command.
    fn reader_follows(&self, input: &Input, at: usize) -> Result<bool, Incomplete> {
        let starts_request =
            |byte: u8| self.syntax.may_start_mnemonic(byte) || self.syntax.aborts(byte);
        Ok(!input.gap(at).silence && input.byte(at)?.is_some_and(|next| !starts_request(next)))
    }
}

fn starts_with(input: &Input, expected: &[u8]) -> Result<bool, Incomplete> {
    for (at, byte) in expected.iter().enumerate() {
        if input.byte(at)? != Some(*byte) {
            return Ok(false);
        }
    }
    Ok(true)
}
