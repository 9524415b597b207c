//! Sends tagwire's own frames with their faults, and no request that is not allowed.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use tagwire_core::{Bytes, Frame, Role, Sender};
use tagwire_host::risk;
use tagwire_spec::{Console, Risk, names};

use super::receive::Candidate;
use super::{Exit, Player};
use crate::console::{is_packet, text_len};
use crate::play::Ending;
use crate::play::line::Stop;
use crate::safety::hidden_requests;
use crate::script::{Fault, Message, Move, Moves};

/// How long the echo of a character is waited for.
const ECHO_TIME: Duration = Duration::from_millis(250);
/// A reader may join a request to so many damaged ones before it.
const MAX_JOINED: usize = 16;

/// What decides whether the next request may still be sent.
#[derive(Default)]
pub(super) struct Guard {
    /// The last line that was played before the first difference, once there is one.
    differed_after: Option<u64>,
    /// The line whose ID was another, though that is ignored.
    other_tag: Option<u64>,
    /// The damaged requests since the last valid one.
    damaged: Vec<Frame>,
}

impl Guard {
    pub(super) fn note_difference(&mut self, after: Option<u64>) {
        self.differed_after = self.differed_after.or(after).or(Some(1));
    }

    /// True if a tag other than the script's may be selected.
    pub(super) fn is_tag_uncertain(&self) -> bool {
        self.differed_after.or(self.other_tag).is_some()
    }

    /// The most that `request` may do, alone or joined to what came before it.
    fn risk(&self, request: &Frame) -> Risk {
        let frames = Vec::from_iter(self.damaged.iter().chain([request]));
        let hidden = hidden_requests(&frames).into_iter();
        hidden
            .map(|(_, it)| risk(&it))
            .fold(risk(request), Risk::max)
    }

    fn note_sent(&mut self, request: &Frame) {
        let kept = if request.is_damaged() { MAX_JOINED } else { 0 };
        self.damaged.push(request.clone());
        self.damaged
            .drain(..self.damaged.len().saturating_sub(kept));
    }
}

impl<'a> Player<'a, '_> {
    pub(super) fn own_message(&self, chosen: &Move) -> Result<Cow<'a, Message>, Exit> {
        let message = self.message(chosen, None)?;
        let description = self
            .script
            .header
            .description()
            .filter(|_| self.side == Sender::Host);
        match description.and_then(|it| self.sequences.next(it, message.frame.node)) {
            None => Ok(message),
            sequence => self.message(chosen, sequence),
        }
    }

    pub(super) fn send(
        &mut self,
        moves: &Moves,
        chosen: &Move,
        message: &Message,
        due: Instant,
    ) -> Result<(), Exit> {
        // A frame without a time is not late.
        let due = if chosen.statement.after.is_some() {
            due
        } else {
            due.max(Instant::now())
        };
        let sent_at = match self.side {
            Sender::Host => self.send_request(chosen, message, due)?,
            _ => self.send_reply(chosen, message, due)?,
        };
        self.clock.note(chosen, &message.frame, sent_at, Some(due));
        self.matcher.sent(moves, chosen, &message.frame);
        if is_packet(&message.frame) {
            self.copy_to_ignore = Some(Bytes::from_slice(message.bytes()));
        }
        match chosen.statement.fault {
            Some(Fault::Drop) => self.last_line = Some(chosen.statement.line),
            Some(Fault::Corrupt) => self.played(
                chosen,
                &message.corrupted(&self.script.header),
                &message.frame,
            )?,
            _ => self.played(chosen, message, &message.frame)?,
        }
        Ok(())
    }

    fn send_reply(
        &mut self,
        chosen: &Move,
        message: &Message,
        mut due: Instant,
    ) -> Result<Instant, Exit> {
        let (line, fault) = (&mut self.session.line, chosen.statement.fault);
        let bytes = match fault {
            Some(Fault::Drop) => return Ok(Instant::now()),
            Some(Fault::Corrupt) => {
                Cow::Owned(message.corrupted(&self.script.header).bytes().to_vec())
            }
            Some(Fault::Repeat) => Cow::Owned(message.bytes().repeat(2)),
            _ => Cow::Borrowed(message.bytes()),
        };
        let echoed = std::mem::take(&mut self.echoed).min(text_len(&message.frame));
        let echoed = if chosen.statement.name == names::ECHO {
            echoed
        } else {
            0
        };
        line.listen_until(due)?;
        if message.frame.role != Role::Prompt && !line.connection.has_peer()? {
            if !line.await_peer(Instant::now() + self.session.options.timeout())? {
                return Err(Stop::PeerEnded.into());
            }
            due = Instant::now();
        }
        Ok(line.send_at(due, &bytes[echoed..])?)
    }

    fn send_request(
        &mut self,
        chosen: &Move,
        message: &Message,
        due: Instant,
    ) -> Result<Instant, Exit> {
        if let Some(why) = self.refusal_reason(message) {
            let (line, name) = (chosen.statement.line, &chosen.statement.name);
            return Err(Exit::Ending(Ending::Halted(format!(
                "stopped before line {line} {name}, {why}"
            ))));
        }
        self.guard.note_sent(&message.frame);
        let has_echo =
            chosen.has_more && self.script.statements[chosen.index + 1].name == names::ECHO;
        if !has_echo {
            return Ok(self.session.line.send_at(due, message.bytes())?);
        }
        let typed = self.type_out(message.bytes(), due);
        // A reader would keep half a line until somebody's line end runs it.
        if let (Err(_), Some(abort)) =
            (&typed, self.script.header.console().and_then(|it| it.abort))
        {
            let _ = self.session.line.send_at(Instant::now(), &[abort]);
        }
        Ok(typed?)
    }

    /// A reader that echoes may take a character only after it has echoed the last.
    fn type_out(&mut self, mut bytes: &[u8], mut due: Instant) -> Result<Instant, Stop> {
        let line = &mut self.session.line;
        while let [first, rest @ ..] = bytes
            && !rest.is_empty()
            && !Console::is_line_end(*first)
        {
            let echoed = line.pending().len();
            let limit = line.send_at(due, &[*first])? + ECHO_TIME;
            while line.pending().len() == echoed && line.listen(limit)? {}
            (bytes, due) = (rest, Instant::now());
            if line.pending().len() == echoed {
                break;
            }
        }
        line.send_at(due, bytes)
    }

    /// Why a request may not be sent, as the end of a sentence.
    fn refusal_reason(&self, request: &Message) -> Option<String> {
        let (guard, risk) = (&self.guard, self.guard.risk(&request.frame));
        let doubt = match (guard.differed_after, guard.other_tag) {
            _ if request.has_filler => return Some("which lacks a value".to_owned()),
            _ if risk > self.session.options.allowed => {
                return Some(format!("whose risk is `{risk}`, which no flag has allowed"));
            }
            _ if risk == Risk::Read => return None,
            (Some(line), _) => format!("the reader differed after line {line}"),
            (_, Some(line)) if risk == Risk::Irreversible => {
                format!("the reply of line {line} had another id")
            }
            _ if self.session.is_tag_uncertain => {
                "a reply to an earlier capture differed".to_owned()
            }
            _ => return None,
        };
        Some(format!(
            "which writes: {doubt}, so another tag may be selected"
        ))
    }

    /// Follows which tag is in the field, even if its ID is ignored.
    pub(super) fn note_tag(&mut self, expected: &Candidate, live: &Frame) {
        let (message, seen) = (&expected.message, live.field("id"));
        if seen.is_none() || message.is_opaque || expected.next.statement.is_open("id") {
            return;
        }
        self.guard.other_tag =
            (seen != message.frame.field("id")).then_some(expected.next.statement.line);
        self.session.is_tag_uncertain &= self.guard.other_tag.is_some();
    }
}
