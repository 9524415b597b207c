//! Finds where lines end, tells an echo from a reply, and splits a shared wire by sender.

use tagwire_core::{Bytes, Direction};

use super::line::{self, ESC, is_line_end};
use crate::checkpoint::EchoMode;
use crate::engine::{Incomplete, Input};

/// Several times the longest line of the manual.
const LONGEST_LINE: usize = 512;

/// What a run of bytes is, by its own look and the line before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameInfo {
    Escape,
    /// Typing that `@` or ESC discarded.
    Aborted,
    Request,
    Prompt,
    Echo,
    Reply,
}

/// What cutting lines needs to remember.
#[derive(Clone, Debug, Default)]
pub(super) struct Scanner {
    pub(super) talk: Option<EchoMode>,
    /// What the host typed last, while the reader may still echo it.
    unechoed: Option<Bytes>,
    aborted: bool,
    /// Whether the last line ended in one character, so that a second is not waited for long.
    bare_endings: [bool; 3],
    /// The last line of a shared wire, if the host sent it and an echo may follow.
    untangled: Bytes,
    /// Whether the reader has been seen on the shared wire, which may else be the host's alone.
    has_reader: bool,
}

impl Scanner {
    pub(super) fn scan(&self, input: &Input) -> Result<(usize, FrameInfo), Incomplete> {
        match input.direction {
            Direction::Host => self.host_frame(input),
            Direction::Reader => self.reader_frame(input),
            // Untangling takes these bytes first, unless the engine has given up on that.
            Direction::Unknown => input
                .byte(input.bytes.len())
                .and_then(|_| self.host_frame(input)),
        }
    }

    /// The length of the first line, which also stops before any byte that `interrupts` it.
    fn line(&self, input: &Input, interrupts: impl Fn(usize) -> bool) -> Result<usize, Incomplete> {
        let mut len = 1;
        while !is_line_end(input.bytes[len - 1]) {
            if len == LONGEST_LINE || input.byte(len)?.is_none() || interrupts(len) {
                return Ok(len);
            }
            len += 1;
        }
        let (gap, last) = (input.gap(len), input.bytes[len - 1]);
        let over = if self.bare_endings[input.direction as usize] {
            gap.any()
        } else {
            gap.silence
        };
        let paired = !over
            && input
                .byte(len)?
                .is_some_and(|next| is_line_end(next) && next != last);
        Ok(len + usize::from(paired))
    }

    fn host_frame(&self, input: &Input) -> Result<(usize, FrameInfo), Incomplete> {
        if input.bytes[0] == ESC {
            return Ok((1, FrameInfo::Escape));
        }
        let len = self.line(input, |at| matches!(input.bytes[at], ESC | b'@'))?;
        let discarded = !is_line_end(input.bytes[len - 1])
            && matches!(input.bytes.get(len), Some(&(ESC | b'@')));
        Ok((
            len,
            if discarded {
                FrameInfo::Aborted
            } else {
                FrameInfo::Request
            },
        ))
    }

    fn reader_frame(&self, input: &Input) -> Result<(usize, FrameInfo), Incomplete> {
        if input.bytes[0] == b'>' {
            return Ok((1, FrameInfo::Prompt));
        }
        if let Some(typed) = self
            .unechoed
            .as_ref()
            .filter(|typed| self.aborted && !typed.is_empty())
            && starts_with(input, typed)?
        {
            return Ok((typed.len(), FrameInfo::Echo));
        }
        // A line that lost its ending stops where the next reply starts.
        let restarts = |at: usize| {
            let (head, next) = (&input.bytes[..at], input.bytes[at]);
            input.gap(at).turn
                && (matches!(next, b'+' | b'-' | b'>')
                    || self.talk == Some(EchoMode::Machine) && cannot_go_on(head, next))
        };
        let len = self.line(input, restarts)?;
        let body = line::body(&input.bytes[..len]);
        let as_typed = self.unechoed.as_deref().is_some_and(|typed| {
            let garbled = self.talk == Some(EchoMode::Human)
                && !looks_like_reply(body)
                && body.len().abs_diff(typed.len()) <= 1;
            body == typed || garbled
        });
        Ok((
            len,
            if as_typed || line::command(body).is_some() {
                FrameInfo::Echo
            } else {
                FrameInfo::Reply
            },
        ))
    }

    /// Follows the frame that was just cut out.
    pub(super) fn note(&mut self, direction: Direction, bytes: &[u8], info: FrameInfo) {
        if let [.., before, last] = bytes
            && is_line_end(*last)
        {
            self.bare_endings[direction as usize] = !is_line_end(*before);
        }
        match info {
            FrameInfo::Escape | FrameInfo::Prompt => self.talk = Some(EchoMode::Human),
            FrameInfo::Request | FrameInfo::Aborted if bytes[0] == b'@' => {
                self.talk = Some(EchoMode::Machine)
            }
            _ => {}
        }
        match info {
            // What was typed before an `@` is still echoed after it.
            FrameInfo::Request | FrameInfo::Aborted if bytes[0] == b'@' => {
                drop(self.unechoed.take_if(|_| !self.aborted))
            }
            FrameInfo::Request | FrameInfo::Aborted => {
                (self.unechoed, self.aborted) =
                    (Some(line::body(bytes).into()), info == FrameInfo::Aborted);
            }
            FrameInfo::Echo | FrameInfo::Reply => self.unechoed = None,
            FrameInfo::Escape | FrameInfo::Prompt => {}
        }
    }

    /// The senders of the first line of a wire that carries both directions.
    pub(super) fn split_by_direction(
        &mut self,
        input: &Input,
    ) -> Result<Vec<(usize, Direction)>, Incomplete> {
        match input.bytes[0] {
            ESC => return Ok(vec![(1, Direction::Host)]),
            b'>' => {
                self.has_reader = true;
                return Ok(vec![(1, Direction::Reader)]);
            }
            _ => {}
        }
        // No request has a sign, so one that is glued to a request starts its reply.
        let interrupts = |at: usize| match input.bytes[at] {
            b'+' | b'-' => input.bytes[0] == b'@' && input.bytes[at - 1] != b' ',
            byte => matches!(byte, ESC | b'@'),
        };
        let len = self.line(input, interrupts)?;
        let (line, body) = (&input.bytes[..len], line::body(&input.bytes[..len]));
        let typed: Vec<u8> = body.iter().step_by(2).copied().collect();
        let doubled = body.len().is_multiple_of(2) && body.chunks(2).all(|pair| pair[0] == pair[1]);
        if doubled
            && line::command(&typed).is_some()
            && line.len() > body.len()
            && input.byte(body.len() + 1)? == Some(line[body.len()])
        {
            self.untangled.clear();
            return Ok([(1, Direction::Host), (1, Direction::Reader)].repeat(typed.len() + 1));
        }
        let is_copy = !self.untangled.is_empty() && self.untangled[..] == *body;
        let is_echo = is_copy && (self.has_reader || reader_follows(input, len)?);
        let is_stray = len == 1 && !is_line_end(line[0]) && !line[0].is_ascii_graphic();
        let is_request = line[0] == b'@'
            || is_stray
            || !is_echo
                && (line::command(body).is_some()
                    || line[0].is_ascii_lowercase() && !looks_like_reply(body));
        self.has_reader |= !is_request && !body.is_empty() && looks_like_reply(body);
        self.untangled = if is_request && line[0] != b'@' {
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
}

/// Whether a reply or a prompt starts at `at`. One follows an echo, but no repeated command.
fn reader_follows(input: &Input, at: usize) -> Result<bool, Incomplete> {
    let starts_request = |byte: u8| byte.is_ascii_lowercase() || matches!(byte, ESC | b'@');
    Ok(!input.gap(at).silence && input.byte(at)?.is_some_and(|next| !starts_request(next)))
}

fn starts_with(input: &Input, expected: &[u8]) -> Result<bool, Incomplete> {
    for (at, byte) in expected.iter().enumerate() {
        if input.byte(at)? != Some(*byte) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether no reply starts with `head` and then has `next`.
fn cannot_go_on(head: &[u8], next: u8) -> bool {
    let is_over = match head {
        b"." => true,
        [b'-', ..] => !next.is_ascii_digit(),
        [b'+', ..] => next == b'.',
        // The longest bare value of a command that gets an answer.
        _ => head.len() == 8 && head.iter().all(u8::is_ascii_hexdigit),
    };
    is_over && !next.is_ascii_whitespace()
}

fn looks_like_reply(body: &[u8]) -> bool {
    matches!(body.first(), Some(b'+' | b'-' | b'.'))
        || body.starts_with(b"Error")
        || body.iter().all(u8::is_ascii_hexdigit)
}
