//! A reader's mode, address, rate and timers.

use std::ops::RangeInclusive;
use std::time::Duration;

use tagwire_core::{Action, Bytes, StatusClass, Time};
use tagwire_spec::{Command, Description, FieldDef, FieldType, Header, Replies, Sets};

use super::Device;
use crate::environment::{Environment, ms};
use crate::format::{FaultKind, Side};
use crate::message::{Reply, Request, address_of, status_of};

/// How often a command that waits for a tag tries anew.
const WAITING_PERIOD: Duration = ms(35);
/// How often a stream or a report repeats.
const REPEAT_PERIOD: Duration = ms(100);
/// The rates that a reader takes if its description lists no choice of them.
const ANY_BAUD: RangeInclusive<u32> = 50..=12_000_000;

#[derive(Debug)]
pub(crate) struct Reader {
    pub(super) description: &'static Description,
    pub(super) device: Box<dyn Device>,
    pub(super) node: u8,
    pub(super) mode: usize,
    /// The rate before the last change, the rate after it, and its time.
    baud: (u32, u32, Time),
    /// What has come of a packet or a line, and when its last byte came.
    pub(super) received: Bytes,
    pub(super) received_at: Time,
    /// False while a console has been told to stop its echo and prompt.
    pub(super) is_interactive: bool,
    /// It does not listen while it works on a command.
    pub(super) busy_until: Time,
    pub(super) sending_until: Time,
    tags_unreachable_until: Time,
    /// When it is back after a brown-out.
    restarting_until: Time,
    /// The command that waits for a tag or streams, and its next try.
    pub(super) pending: Option<(Request, Time)>,
    next_report: Option<Time>,
}

fn period(command: &Command) -> Duration {
    match command.reply_count {
        Replies::WhenTag => WAITING_PERIOD,
        _ => REPEAT_PERIOD,
    }
}

fn id_reports(description: &'static Description) -> impl Iterator<Item = &'static Command> {
    let reports = description.reports().iter().copied();
    reports.filter(|report| report.action == Action::Identify)
}

impl Reader {
    pub(crate) fn new(
        description: &'static Description,
        device: Box<dyn Device>,
        node: u8,
        mode: usize,
        baud: u32,
    ) -> Reader {
        Reader {
            description,
            device,
            node,
            mode,
            baud: (baud, baud, Time::ZERO),
            received: Bytes::new(),
            received_at: Time::ZERO,
            is_interactive: true,
            busy_until: Time::ZERO,
            sending_until: Time::ZERO,
            tags_unreachable_until: Time::ZERO,
            restarting_until: Time::ZERO,
            pending: None,
            next_report: id_reports(description)
                .next()
                .map(|_| Time::ZERO + REPEAT_PERIOD),
        }
    }

    /// Its rate at `now`.
    pub(crate) fn baud(&self, now: Time) -> u32 {
        let (before, after, changed) = self.baud;
        if now < changed { before } else { after }
    }

    /// Takes a byte from the host.
    pub(crate) fn receive(&mut self, byte: u8, env: &mut Environment) {
        match self.description.console() {
            _ if env.now < self.busy_until.max(self.restarting_until) => {}
            Some(console) => self.receive_character(console, byte, env),
            None => self.receive_byte(byte, env),
        }
    }

    /// When it next acts by itself. A request that is coming in holds up all else.
    pub(crate) fn timer(&self) -> Option<Time> {
        if !self.received.is_empty() {
            return self.packet_timeout();
        }
        let next = self.pending.as_ref().map(|(_, next)| *next);
        next.or(self.next_report).map(|it| it.max(self.received_at))
    }

    pub(crate) fn on_timer(&mut self, env: &mut Environment) {
        if !self.received.is_empty() {
            self.received_at = env.now;
            return self.take_packet(env);
        }
        self.device.antenna().update(env, self.node);
        let Some((request, _)) = self.pending.take() else {
            return self.report(env);
        };
        // The reports that were held up are not made up for.
        self.next_report = self.next_report.map(|next| next.max(env.now));
        let reply = self.device.poll(&request);
        if let Some(reply) = &reply {
            self.send_unprompted(&request, reply, env);
        }
        if reply.is_none() || request.command.reply_count == Replies::Stream {
            self.wait_for_tag(request, env.now);
        }
    }

    fn report(&mut self, env: &mut Environment) {
        let mode = self.mode;
        for report in id_reports(self.description).filter(|it| it.mode == mode) {
            let request = Request::bare(report);
            if let Some(reply) = self.device.poll(&request)
                && !self.is_silent(env)
            {
                self.send_unprompted(&request, &reply, env);
            }
        }
        self.next_report = Some(self.next_try(REPEAT_PERIOD, env.now));
    }

    /// Sends what a tag has caused, and no request just now.
    fn send_unprompted(&mut self, request: &Request, reply: &Reply, env: &mut Environment) {
        match self.description.console() {
            Some(console) => self.send_line(console, request, reply, env),
            None => self.send_packet(request, reply, env),
        }
    }

    fn wait_for_tag(&mut self, request: Request, now: Time) {
        let next = self.next_try(period(request.command), now);
        self.pending = Some((request, next));
    }

    /// A period after `now`, or later if the line would otherwise never pause.
    fn next_try(&self, period: Duration, now: Time) -> Time {
        (now + period).max(self.sending_until + period / 2)
    }

    pub(super) fn is_silent(&self, env: &mut Environment) -> bool {
        env.faults.occurs(FaultKind::Silent, env.now, self.node)
    }

    pub(super) fn address(&self) -> Option<u8> {
        address_of(self.description, self.node)
    }

    /// The header of a reply to a request with this one.
    pub(super) fn reply_header(&self, request: &Header) -> Header {
        Header {
            address: self.address(),
            ..*request
        }
    }

    pub(super) fn parse(&self, wire: &[u8]) -> Option<Request> {
        let request = Request::parse(self.description, self.mode, wire);
        request.filter(|request| self.device.implements(request.command))
    }

    /// Runs a request and gives its replies; `None` if it now waits for a tag.
    pub(super) fn execute(
        &mut self,
        request: &Request,
        env: &mut Environment,
    ) -> Option<Vec<Reply>> {
        let (description, command) = (self.description, request.command);
        self.pending = None;
        if matches!(command.reply_count, Replies::WhenTag | Replies::Stream) {
            self.wait_for_tag(request.clone(), env.now);
            return None;
        }
        if self.device.switches_output(command)
            && let Some(restart) = env.faults.restart(env.now, self.node)
        {
            self.restarting_until = env.now + restart;
        }
        self.device.antenna().update(env, self.node);
        let can_miss_tag = command.reaches_tag()
            && command.reply_count == Replies::One
            && !command.failures.is_empty();
        let class = match command.sets {
            Some(Sets::Baud) if self.new_baud(request).is_none() => StatusClass::Rejected,
            _ if can_miss_tag && env.now < self.tags_unreachable_until => StatusClass::NoTag,
            _ => return Some(self.device.execute(request, env)),
        };
        let status = status_of(description, Some(command), class);
        Some(Vec::from_iter(status.map(|code| Err(code).into())))
    }

    fn new_baud(&self, request: &Request) -> Option<u32> {
        let baud = u32::try_from(request.fields.number("baud")).ok();
        baud.filter(|baud| match self.description.baud {
            [_] => ANY_BAUD.contains(baud),
            rates => rates.contains(baud),
        })
    }

    /// Applies what a command changes once its replies have been sent.
    pub(super) fn finish(&mut self, request: &Request, replies: &[Reply]) {
        let Request {
            command, fields, ..
        } = request;
        if replies.last().is_none_or(|reply| reply.failure.is_some()) {
            self.mode = command.mode_on_failure.unwrap_or(self.mode);
            return;
        }
        let restarted = (command.action == Action::Reset).then_some(0);
        self.mode = command.mode_on_success.or(restarted).unwrap_or(self.mode);
        if let Some(wait) = command.wait_after
            && command.takes_effect(|name| fields.get(name))
        {
            self.tags_unreachable_until = self.sending_until + wait;
        }
        let is_number = |field: &&FieldDef| matches!(field.kind, FieldType::Number(_));
        match (command.sets, command.request.iter().find(is_number)) {
            (Some(Sets::Baud), _) if let Some(baud) = self.new_baud(request) => {
                self.baud = (self.baud.1, baud, self.sending_until);
            }
            (Some(Sets::Address), Some(field)) => self.node = fields.number(field.name) as u8,
            _ => {}
        }
    }

    /// How long it takes until a reply of `len` bytes starts, with jitter and faults.
    pub(super) fn latency(
        &self,
        request: Option<&Request>,
        failure: Option<i32>,
        len: usize,
        env: &mut Environment,
    ) -> Duration {
        let delay = request.and_then(|it| Some(it.fields.number(it.command.delay_field?) as u32));
        let usual = self
            .device
            .latency(request.map(|it| it.command), failure, len);
        let usual = usual + ms(delay.unwrap_or(0).into());
        env.faults.latency(usual, env.now, self.node)
    }

    pub(super) fn send(&mut self, bytes: &[u8], wait: Duration, env: &mut Environment) {
        let start = env.now.max(self.sending_until) + wait;
        let bytes = env.faults.drive(bytes, Side::Reader, start, self.node);
        self.sending_until = env.wire.send(start, self.baud(start), &bytes);
    }
}
