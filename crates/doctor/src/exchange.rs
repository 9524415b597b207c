//! Pairs replies with their requests, and both with their description.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{
    Action, Code, Direction, Exchange, Field, Frame, Protocol, Role, Sender, StatusClass, Time,
    Value,
};
use tagwire_spec::{Command, Console, Limit, Replies, reader};

/// A late reply may belong to a request this far back.
const REMEMBERED: usize = 4;

/// A request, without its secrets.
#[derive(Clone)]
pub(crate) struct Request {
    pub(crate) exchange: Exchange,
    /// Its row in the description; none on the air, or if it is not listed.
    pub(crate) command: Option<&'static Command>,
    pub(crate) fields: Vec<Field>,
    /// The same for requests that ask the same.
    pub(crate) fingerprint: u64,
    /// True if it asks for what the manual does not allow.
    breaks_limit: bool,
    /// True if that, or a finding of its own, would explain a failure.
    pub(crate) is_faulty: bool,
}

impl Request {
    fn new(frame: &Frame) -> Request {
        let public = |field: &Field| Field {
            value: public_value(field).cloned().unwrap_or(Value::Hidden),
            ..*field
        };
        let is_harmless = |code| {
            matches!(
                code,
                Code::FactorySecret | Code::IrreversibleWrite | Code::UnverifiedWrite
            )
        };
        let command = command(frame);
        let breaks_limit = breaches(frame, command).next().is_some();
        Request {
            exchange: Exchange::new(frame),
            command,
            breaks_limit,
            fields: frame.fields.iter().map(public).collect(),
            fingerprint: request_fingerprint(frame) ^ u64::from(frame.node.unwrap_or(0)),
            is_faulty: breaks_limit
                || !frame
                    .findings
                    .iter()
                    .all(|finding| is_harmless(finding.code)),
        }
    }

    pub(crate) fn field(&self, name: &str) -> Option<&Value> {
        let field = self.fields.iter().find(|field| field.name == name)?;
        Some(&field.value)
    }

    pub(crate) fn action(&self) -> Action {
        self.command.map_or(Action::Other, |it| it.action)
    }

    /// The tag families that it can reach.
    pub(crate) fn tags(&self) -> &'static [Protocol] {
        self.command.map_or(&[], |it| it.tags)
    }

    /// True if it is answered for every tag in the field.
    pub(crate) fn lists(&self) -> bool {
        self.command
            .is_some_and(|it| it.reply_count == Replies::List)
    }

    /// True if it waits for as long as it takes a tag to come.
    pub(crate) fn waits(&self) -> bool {
        self.command.is_some_and(|it| it.is_open_ended()) && !self.lists()
    }

    /// True if a success names the tag.
    pub(crate) fn gives_id(&self) -> bool {
        self.command.is_some_and(gives_id)
    }
}

/// A frame with its place in the conversation.
pub(crate) struct PairedFrame<'a> {
    pub(crate) frame: &'a Frame,
    pub(crate) is_request: bool,
    /// For a reply, its request.
    pub(crate) request: Option<&'a Request>,
    /// For a valid reply, what it says.
    pub(crate) outcome: Option<StatusClass>,
}

impl PairedFrame<'_> {
    /// The request and the outcome of a valid reply.
    pub(crate) fn answer(&self) -> Option<(&Request, StatusClass)> {
        self.request.zip(self.outcome)
    }

    /// How long the reader took to answer, unless it was waiting for a tag.
    pub(crate) fn latency(&self) -> Option<Duration> {
        let is_prompt = |request: &&Request| request.exchange.replies == 1 && !request.waits();
        self.request.filter(is_prompt).and(self.frame.latency)
    }

    /// The fingerprint of the ID that this frame reports.
    pub(crate) fn id_fingerprint(&self) -> Option<u64> {
        Some(fingerprint(self.id()?.as_bytes()?))
    }

    /// The ID of the tag that this frame reports.
    pub(crate) fn id(&self) -> Option<&Value> {
        let reports = match self.frame.protocol.is_air() {
            true => self.frame.from == Sender::Tag,
            false => self.frame.from == Sender::Reader,
        };
        public(self.frame, "id").filter(|_| reports)
    }
}

/// The last requests on the serial line, and on the air.
#[derive(Clone, Default)]
pub(crate) struct Exchanges {
    recent: [VecDeque<Request>; 2],
    /// The last request that came while the reader could reach no tag. Those that follow it within
    /// the wait fail too, but have no finding.
    early_request: Option<(Time, Duration)>,
}

impl Exchanges {
    pub(crate) fn follow<'a>(&'a mut self, frame: &'a Frame) -> PairedFrame<'a> {
        let recent = &mut self.recent[usize::from(frame.protocol.is_air())];
        let is_request = frame.role == Role::Request;
        if is_request {
            recent.truncate(REMEMBERED - 1);
            if frame.has(Code::FftWait) {
                self.early_request = frame.time.zip(longest_wait(frame.protocol));
            }
            let mut request = Request::new(frame);
            request.is_faulty |= self
                .early_request
                .zip(frame.time)
                .is_some_and(|((then, wait), now)| now.since(then) < wait + wait / 5);
            recent.push_front(request);
        }
        let asked = recent
            .iter_mut()
            .find(|request| request.exchange.is_answered_by(frame));
        let request = asked.map(|request| {
            request.exchange.add(frame);
            &*request
        });
        let is_reply = frame.request.is_some() || is_orphan(frame);
        PairedFrame {
            frame,
            is_request,
            request,
            outcome: (is_reply && !frame.is_damaged()).then(|| outcome(frame, request)),
        }
    }
}

fn outcome(frame: &Frame, request: Option<&Request>) -> StatusClass {
    match frame.status.map_or(StatusClass::Ok, |status| status.class) {
        StatusClass::ReaderFault if request.is_some_and(|it| it.breaks_limit) => {
            StatusClass::Failed
        }
        // The finding `out-of-order` reports the missing login.
        StatusClass::NotAuthenticated => StatusClass::Failed,
        class => class,
    }
}

/// The limits that a valid request for `command` breaks, each with the value that does.
pub(crate) fn breaches<'a>(
    request: &'a Frame,
    command: Option<&'static Command>,
) -> impl Iterator<Item = (&'static Limit, &'a Value)> {
    let limits = command.into_iter().flat_map(|it| it.limits);
    limits.filter_map(|limit| {
        let value = public(request, limit.field).filter(|_| !request.is_damaged())?;
        (!limit.admits(value)).then_some((limit, value))
    })
}

/// The longest time for which a command keeps the reader from reaching tags.
fn longest_wait(protocol: Protocol) -> Option<Duration> {
    reader(protocol)?
        .commands
        .iter()
        .filter_map(|it| it.wait_after)
        .max()
}

/// The description's row for a serial frame.
pub(crate) fn command(frame: &Frame) -> Option<&'static Command> {
    reader(frame.protocol)?.command(frame.name)
}

/// The syntax of the frame's protocol, if that is a line protocol.
pub(crate) fn console(frame: &Frame) -> Option<&'static Console> {
    reader(frame.protocol)?.console()
}

/// True if a success of `command` names the tag.
pub(crate) fn gives_id(command: &Command) -> bool {
    command.replies_with("id") || command.action == Action::Identify && !command.is_open_ended()
}

/// True for a serial reply whose request is not in the capture.
pub(crate) fn is_orphan(frame: &Frame) -> bool {
    frame.role.is_reply()
        && frame.request.is_none()
        && frame.from == Sender::Reader
        && !frame.protocol.is_air()
}

/// A hash of what a request asks, which leaves out its secrets and its sequence number.
fn request_fingerprint(frame: &Frame) -> u64 {
    let name = || fingerprint(frame.name.as_bytes());
    let envelope = || {
        reader(frame.protocol)?
            .packets()?
            .parse(frame.bytes(), Direction::Host)
    };
    match frame.field("sequence").and_then(|_| envelope()) {
        _ if !frame.secret.is_empty() => name(),
        Some(envelope) => name().rotate_left(8) ^ fingerprint(envelope.data()),
        None => fingerprint(frame.bytes()),
    }
}

/// The value of a field that is no secret.
pub(crate) fn public_value(field: &Field) -> Option<&Value> {
    (!field.secret && field.value != Value::Hidden).then_some(&field.value)
}

/// The value of the field called `name`, unless it is a secret.
pub(crate) fn public<'a>(frame: &'a Frame, name: &str) -> Option<&'a Value> {
    public_value(frame.fields.iter().find(|field| field.name == name)?)
}

/// A number that differs for different bytes, nearly always.
pub(crate) fn fingerprint(bytes: &[u8]) -> u64 {
    bytes.iter().fold(1, |sum: u64, &byte| {
        sum.wrapping_mul(0x0100_0000_01B3).wrapping_add(byte.into())
    }) << 8
}
