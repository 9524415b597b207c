//! Frames that come back as they were sent.

use std::time::Duration;

use tagwire_core::{Action, Bytes, Code, Direction, Frame, Protocol, Role, Sender, Severity, Time};

use super::{BUS_FAULTS, CONFUSION, DAMAGE};
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::console;
use crate::format::{counted, rate};

/// On one wire, a copy that comes later than this is a retry.
const AT_ONCE: Duration = Duration::from_millis(5);

#[derive(Clone)]
struct Original {
    bytes: Bytes,
    from: Sender,
    end: Option<Time>,
    is_command: bool,
    /// True if a reader whose echo is on has yet to echo it, as it should.
    awaits_echo: bool,
}

#[derive(Clone, Default)]
pub(super) struct Echo {
    last: Option<Original>,
    is_echo_off: bool,
    /// True if the protocol is not known, and so may itself echo, or repeat a request in its reply.
    is_generic: bool,
    /// How many frames the host sent, and the reader.
    sent: [u64; 2],
    /// The copies of each side's frames.
    copies: [Evidence; 2],
    /// On one wire: the request under way, if it came twice.
    repeat: Option<Evidence>,
    /// The requests that came twice and were then answered, and all that were answered.
    doubled: Evidence,
    answered: u64,
}

impl Echo {
    /// Returns whether the frame is a copy of the one before, which should not be there.
    pub(super) fn observe(&mut self, frame: &Frame) -> bool {
        let is_command =
            frame.from == Sender::Host && !frame.is_damaged() && !frame.has(Code::UnknownCommand);
        self.is_generic = frame.protocol == Protocol::Generic;
        self.follow_repeats(frame, is_command);
        let copied = self
            .last
            .take_if(|last| last.bytes[..] == *frame.bytes() && is_copy(last, frame));
        match copied {
            Some(last) if last.awaits_echo => {
                self.last = Some(Original {
                    awaits_echo: false,
                    ..last
                })
            }
            Some(last) => {
                // Either tap may be stamped first, so the bytes tell whose they are.
                self.copies[usize::from(!last.is_command && !is_command)].add(frame);
                return true;
            }
            None => self.remember(frame, is_command),
        }
        false
    }

    /// Without times or directions an echo looks like a retry, but no host has to retry everything.
    fn follow_repeats(&mut self, frame: &Frame, is_command: bool) {
        let Some(last) = self
            .last
            .as_ref()
            .filter(|last| last.is_command && !last.awaits_echo)
        else {
            return;
        };
        if frame.recorded_as != Direction::Unknown {
            return;
        }
        let repeat = self.repeat.take();
        if frame.request.is_some() {
            self.answered += 1;
            repeat.inspect(|repeat| self.doubled.merge(repeat));
        } else if is_command && last.bytes[..] == *frame.bytes() {
            self.repeat.insert(Evidence::default()).add(frame);
        }
    }

    fn remember(&mut self, frame: &Frame, is_command: bool) {
        let console = console(frame).filter(|it| it.echoes);
        if console.is_some_and(|it| it.is_quiet(frame.bytes())) {
            self.is_echo_off = true;
        } else if matches!(frame.role, Role::Escape | Role::Prompt) || frame.action == Action::Reset
        {
            self.is_echo_off = false;
        }
        self.sent[usize::from(frame.from != Sender::Host)] += 1;
        self.last = Some(Original {
            bytes: Bytes::from_slice(frame.bytes()),
            from: frame.from,
            end: frame.end,
            is_command,
            awaits_echo: console.is_some() && !self.is_echo_off,
        });
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let is_doubled = self.doubled.count >= self.copies[0].count.max(3)
            && 10 * self.doubled.count >= 9 * self.answered;
        let (requests, asked) = match is_doubled {
            true => (&self.doubled, self.answered),
            false => (&self.copies[0], self.sent[0]),
        };
        let replies = &self.copies[1];
        let tenths = if self.is_generic { 9 } else { 1 };
        let is_echoed =
            |copies: &Evidence, sent| copies.count >= 2 && 10 * copies.count >= tenths * sent;
        let evidence = Evidence::sum([requests, replies]);
        let diagnose =
            |severity, message| evidence.suggests(Cause::Echo, severity, message).about([]);
        let candidate = match (is_echoed(requests, asked), is_echoed(replies, self.sent[1])) {
            (false, false) => return None,
            (true, true) => diagnose(Severity::Error, format!("{} appeared in both directions at once.", counted(evidence.count, "frame")))
                .advise("Both taps hear the same wire. For two-wire RS-485, record with one adapter and --tap."),
            (true, false) if self.sent[1] <= asked.saturating_sub(requests.count) => {
                diagnose(Severity::Error, format!("{} came back unchanged, and the reader never answered.", counted(requests.count, "request")))
                    .advise("Check that the reader's tap is not on the host's TX wire too, and that TX is not bridged to RX.")
            }
            (true, false) => diagnose(if self.is_generic { Severity::Note } else { Severity::Warning }, format!("{} came back unchanged before the reply.", rate(requests.count, asked, "request"))),
            (false, true) => diagnose(Severity::Error, format!("{} went back to the reader unchanged.", rate(replies.count, self.sent[1], "reply")))
                .advise("The host's tty echoes what it receives: open it in raw mode (stty -F PORT raw -echo)."),
        };
        let symptoms = [DAMAGE, CONFUSION, &[Cause::BlockDelay]].concat();
        let candidate = candidate.explains(&symptoms, 3 * evidence.count);
        Some(candidate.explains(&[BUS_FAULTS, &[Cause::LinkLost]].concat(), evidence.count))
    }
}

fn is_copy(last: &Original, frame: &Frame) -> bool {
    let is_at_once = || {
        frame
            .time
            .zip(last.end)
            .is_some_and(|(now, then)| now.since(then) <= AT_ONCE)
    };
    match frame.recorded_as {
        _ if frame.bytes().len() < 2 || frame.protocol == Protocol::Unknown => false,
        _ if frame.protocol == Protocol::Generic => frame.from != last.from && is_at_once(),
        // In some protocols a copy of the request is the reply.
        _ if frame.request.is_some() && console(frame).is_none() => false,
        Direction::Unknown if console(frame).is_none() || frame.from == last.from => {
            last.is_command && is_at_once()
        }
        _ => frame.from != last.from,
    }
}
