//! How the model host sends a request and takes its reply, in any protocol.

use std::time::Duration;

use tagwire_core::{Bytes, Direction, StatusClass, Value};
use tagwire_spec::{Command, Console, Description, Replies};

use super::line::Line;
use super::plan::{Plan, Station};
use crate::environment::ms;
use crate::fields::Fields;
use crate::format::{Mistake, Task};
use crate::message::{Reply, emit_request, has_address, is_packet_over, terminator};

/// The periodic tasks run once in this many rounds.
const TASK_ROUNDS: u32 = 10;
/// How long the host lets a command wait for a tag.
const READING_TIME: Duration = ms(250);
/// The silence that the host waits for before a packet, and before a line.
const PACKET_TURNAROUND: Duration = ms(1);
const LINE_TURNAROUND: Duration = ms(2);
/// What the host adds to the wait that a rejection calls for.
const WAIT_MARGIN: Duration = ms(10);
/// The pause that ends an unfinished reply, if the description gives none.
const DEFAULT_BYTE_GAP: Duration = ms(150);

/// The host while it deals with one reader.
pub(crate) struct Host<'a> {
    pub(crate) description: &'static Description,
    pub(crate) line: &'a mut Line,
    pub(crate) plan: &'a Plan,
    pub(crate) station: &'a Station,
    pub(crate) round: u32,
}

impl Host<'_> {
    /// True if the host does a periodic task in this round.
    pub(crate) fn is_due(&self, task: Task) -> bool {
        self.plan.does(task) && self.round.is_multiple_of(TASK_ROUNDS)
    }

    /// The fields of the reply to the command called `name`, if there is one and it succeeded.
    pub(crate) fn ask(&mut self, name: &str, values: &[(&str, Value)]) -> Option<Fields> {
        let reply = self.exchange(name, values)?;
        reply.failure.is_none().then_some(reply.fields)
    }

    /// The first reply to the command called `name`. A list is read to its end.
    pub(crate) fn exchange(&mut self, name: &str, values: &[(&str, Value)]) -> Option<Reply> {
        let command = self.description.command(name)?;
        let timeout = match command.reply_count {
            Replies::WhenTag | Replies::Stream => READING_TIME,
            _ => self.plan.timeout(),
        };
        if self.description.console().is_some() {
            let text = self.type_line(command, values, timeout)?;
            return Reply::parse_all(self.description, command, &text)
                .into_iter()
                .next();
        }
        self.send(command, values)?;
        if command.reply_count == Replies::None {
            return Some(Reply::default());
        }
        let first = self.receive(command, timeout)?;
        while first.is_item()
            && self
                .receive(command, timeout)
                .is_some_and(|it| it.is_item())
        {}
        Some(first)
    }

    fn request(&mut self, command: &Command, values: &[(&str, Value)]) -> Option<Bytes> {
        let (address, sequence) = (self.station.address, self.line.next_sequence());
        emit_request(self.description, command, values, address, sequence).ok()
    }

    /// Sends a packet.
    pub(crate) fn send(&mut self, command: &Command, values: &[(&str, Value)]) -> Option<()> {
        let mut packet = self.request(command, values)?;
        if self.plan.makes(Mistake::ChecksumMode) && command.mode_on_success != Some(0) {
            let format = self
                .description
                .packets()?
                .parse(&packet, Direction::Host)?
                .format;
            packet = format.with_checksum(&packet, format.expected_checksum(&packet, 0)?)?;
        }
        self.line.discard(PACKET_TURNAROUND);
        let packet = self.line.drive(&packet, self.station.address);
        let (head, tail) = packet.split_at_checked(1)?;
        self.line.send(head);
        if self.plan.makes(Mistake::CharDelay) && self.round % 5 == 2 {
            self.line.wait(self.byte_gap() + ms(50));
        }
        self.line.send(tail);
        Some(())
    }

    fn byte_gap(&self) -> Duration {
        self.description.byte_gap.unwrap_or(DEFAULT_BYTE_GAP)
    }

    fn is_report(&self, wire: &[u8]) -> bool {
        let mut reports = self.description.reports().iter();
        reports.any(|it| {
            Reply::parse(self.description, it, wire).is_some_and(|it| it.layout.is_some())
        })
    }

    /// The next packet that is no report, if it comes in time, is valid and fits the command.
    pub(crate) fn receive(&mut self, command: &Command, timeout: Duration) -> Option<Reply> {
        let (description, deadline) = (self.description, self.line.now() + timeout);
        let (packet, reply) = loop {
            let left = (self.line.now() <= deadline).then(|| deadline.since(self.line.now()))?;
            let mut packet = vec![self.line.read(left)?];
            while !is_packet_over(description, &packet, Direction::Reader)
                && let Some(byte) = self.line.read(self.byte_gap())
            {
                packet.push(byte);
            }
            let reply = Reply::parse(description, command, &packet);
            if reply.is_some() || !self.is_report(&packet) {
                break (packet, reply);
            }
        };
        let reply = reply.filter(|_| {
            let envelope = description
                .packets()
                .and_then(|it| it.parse(&packet, Direction::Reader));
            envelope.is_some_and(|it| {
                has_address(
                    description,
                    Direction::Reader,
                    &it.header,
                    self.station.address,
                )
            })
        });
        let rejected = description.status_of_class(None, StatusClass::Rejected);
        if let Some((code, wait)) = rejected.and_then(|it| Some((it.code, it.wait?)))
            && reply
                .as_ref()
                .is_none_or(|reply| reply.failure == Some(code))
            && !self.plan.makes(Mistake::BlockDelay)
        {
            // A reader that talks by itself may never fall silent.
            match description.reports().is_empty() && command.reply_count != Replies::Stream {
                true => self.line.discard(wait + WAIT_MARGIN),
                false => self.line.wait(wait + WAIT_MARGIN),
            }
        }
        reply
    }

    /// True if the host leaves a console's echo and prompt on. It needs echoes to run ahead of them.
    pub(crate) fn is_interactive(&self, console: &Console) -> bool {
        console.quiet.is_none() || self.plan.host.human || self.plan.makes(Mistake::OutOfTurn)
    }

    /// Aborts whatever a console is doing, and waits for its prompt.
    pub(crate) fn abort_line(&mut self) {
        let console = self
            .description
            .console()
            .filter(|it| self.is_interactive(it));
        if let Some((abort, prompt)) = console.and_then(|it| Some((it.abort?, it.prompt))) {
            self.line.send(&[abort]);
            prompt.and_then(|_| self.line.read(self.plan.timeout()));
        }
    }

    /// Sends a line, and gives all that comes up to the end of its answer, with any echo.
    pub(crate) fn type_line(
        &mut self,
        command: &Command,
        values: &[(&str, Value)],
        timeout: Duration,
    ) -> Option<Vec<u8>> {
        let (console, request) = (self.description.console()?, self.request(command, values)?);
        let (is_interactive, mut text) = (self.is_interactive(console), Vec::new());
        self.line.discard(LINE_TURNAROUND);
        for &byte in &request[usize::from(is_interactive && console.is_quiet(&request))..] {
            self.line.send(&[byte]);
            if is_interactive && console.echoes && !self.plan.makes(Mistake::OutOfTurn) {
                text.extend(self.line.read(timeout));
            }
        }
        let prompt = console
            .prompt
            .filter(|_| is_interactive && command.reply_count != Replies::Stream);
        if prompt.is_none() && command.reply_count == Replies::None && console.done.is_empty() {
            return Some(text);
        }
        let (mut start, deadline) = (text.len(), self.line.now() + timeout);
        while prompt.is_none() || text.last() != prompt.as_ref() {
            text.push(self.line.read(timeout)?);
            if text.last() != Some(&terminator(console)) {
                continue;
            }
            let reply = Reply::parse(self.description, command, &text[start..]);
            if reply.is_none() && self.is_report(&text[start..]) {
                text.truncate(start);
                (self.line.now() < deadline).then_some(())?;
            } else if prompt.is_none() && !reply.is_some_and(|it| it.is_item()) {
                break;
            }
            start = text.len();
        }
        Some(text)
    }
}
