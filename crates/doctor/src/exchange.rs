//! Pairs replies with their requests, and says what both mean in the same words for every reader.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Code, Field, Frame, Protocol, Sender, Status, Time, Value};
use tagwire_host::binary::{self, code};
use tagwire_host::scotty::{self, Answer, Group};
use tagwire_host::{ECHO, Family, ORPHAN};

/// A late reply may belong to a request this far back.
const REMEMBERED: usize = 4;
/// For so long, an FFT spoils every tag command; only the first has a finding.
const FFT_TIME: Duration = Duration::from_millis(60);

/// What a request is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Action {
    /// Looks once for a tag's ID.
    Look,
    /// Lists every tag in the field.
    List,
    /// Waits for as long as it takes a tag to come.
    Wait,
    Select(Family),
    Authenticate,
    Read(Family),
    ReadInverted,
    Write(Family),
    /// Silences the tag, or switches the field off until further notice.
    Silence,
    /// Starts the field anew, which wakes every tag.
    Wake,
    #[default]
    Other,
}

/// What the tables say of a command.
#[derive(Clone, Copy, Default)]
pub(crate) struct Purpose {
    pub(crate) action: Action,
    /// Whether a success names the tag.
    pub(crate) gives_id: bool,
    /// Whether it takes as long as its work does, so that its latency is no fault.
    pub(crate) is_lengthy: bool,
    /// The tag family that a Scotty command is for.
    pub(crate) group: Option<Group>,
}

/// What a reply says happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    NoTag,
    /// A key or password did not fit.
    Refused,
    /// The tag could not program its memory.
    NoEnergy,
    Overload,
    ReaderFault,
    /// The tags' answers could not be told apart.
    Collision,
    /// The reader made no sense of the request.
    Rejected,
    Failed,
}

/// A request, without its secrets.
#[derive(Clone)]
pub(crate) struct Request {
    pub(crate) n: u64,
    pub(crate) name: &'static str,
    pub(crate) node: Option<u8>,
    pub(crate) purpose: Purpose,
    pub(crate) fields: Vec<Field>,
    /// The same for requests that ask the same.
    pub(crate) fingerprint: u64,
    /// Whether a finding of its own would explain a failure.
    pub(crate) is_faulty: bool,
    /// How many frames have answered it.
    pub(crate) replies: u32,
}

impl Request {
    fn new(frame: &Frame) -> Request {
        let public = |field: &Field| Field {
            value: public_value(field).cloned().unwrap_or(Value::Hidden),
            ..*field
        };
        let spelling = match frame.secret.is_empty() {
            true => frame.bytes(),
            false => frame.name.as_bytes(),
        };
        let is_harmless = |code| {
            matches!(
                code,
                Code::FactorySecret | Code::IrreversibleWrite | Code::UnverifiedWrite
            )
        };
        Request {
            n: frame.n,
            name: frame.name,
            node: frame.node,
            purpose: purpose(frame.protocol, frame.name),
            fields: frame.fields.iter().map(public).collect(),
            fingerprint: fingerprint(spelling) ^ u64::from(frame.node.unwrap_or(0)),
            is_faulty: !frame
                .findings
                .iter()
                .all(|finding| is_harmless(finding.code)),
            replies: 0,
        }
    }

    pub(crate) fn field(&self, name: &str) -> Option<&Value> {
        let field = self.fields.iter().find(|field| field.name == name)?;
        Some(&field.value)
    }
}

/// A frame with its place in the conversation.
pub(crate) struct Seen<'a> {
    pub(crate) frame: &'a Frame,
    pub(crate) is_request: bool,
    /// For a reply, its request.
    pub(crate) request: Option<&'a Request>,
    /// For a sound reply, what it says.
    pub(crate) outcome: Option<Outcome>,
}

impl Seen<'_> {
    /// The request and the outcome of a sound reply.
    pub(crate) fn answer(&self) -> Option<(&Request, Outcome)> {
        self.request.zip(self.outcome)
    }

    /// How long the reader took to answer, unless it was waiting for a tag.
    pub(crate) fn latency(&self) -> Option<Duration> {
        let is_prompt =
            |request: &&Request| request.replies == 1 && request.purpose.action != Action::Wait;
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
    /// The last request that came while the reader's FFT was running.
    hasty: Option<Time>,
}

impl Exchanges {
    pub(crate) fn follow<'a>(&'a mut self, frame: &'a Frame) -> Seen<'a> {
        let recent = &mut self.recent[usize::from(frame.protocol.is_air())];
        let is_request = is_request(frame);
        if is_request {
            recent.truncate(REMEMBERED - 1);
            if frame.has(Code::FftWait) {
                self.hasty = frame.time;
            }
            let mut request = Request::new(frame);
            request.is_faulty |= self
                .hasty
                .zip(frame.time)
                .is_some_and(|(then, now)| now.since(then) < FFT_TIME);
            recent.push_front(request);
        }
        let asked = frame
            .request
            .and_then(|n| recent.iter_mut().find(|request| request.n == n));
        let request = asked.map(|request| {
            request.replies = request.replies.saturating_add(1);
            &*request
        });
        let is_reply = frame.request.is_some() || frame.name == ORPHAN;
        Seen {
            frame,
            is_request,
            request,
            outcome: (is_reply && !frame.is_damaged()).then(|| outcome(frame, request)),
        }
    }
}

fn is_request(frame: &Frame) -> bool {
    use scotty::{ABORTED, EMPTY_LINE, ESCAPE};
    match frame.protocol.is_air() {
        true => frame.from == Sender::Reader,
        false => {
            frame.from == Sender::Host
                && !frame.bytes().is_empty()
                && !matches!(
                    frame.name,
                    Frame::UNFRAMED | ECHO | ABORTED | EMPTY_LINE | ESCAPE
                )
        }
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

pub(crate) fn purpose(protocol: Protocol, name: &str) -> Purpose {
    let listed = match protocol {
        Protocol::Rmxx1 | Protocol::Vegas => {
            binary::Command::named(protocol, name).map(binary_purpose)
        }
        Protocol::Scotty => scotty::Command::named(name).map(scotty_purpose),
        _ => None,
    };
    listed.unwrap_or_default()
}

fn binary_purpose(command: &binary::Command) -> Purpose {
    use binary::Effect;
    let action = match command.effect {
        _ if command.lists() => Action::List,
        Effect::Inventory | Effect::Poll => Action::Look,
        Effect::PermanentRead => Action::Wait,
        Effect::Select(family) => Action::Select(family),
        Effect::CheckKeys | Effect::Authenticate | Effect::Unlock => Action::Authenticate,
        Effect::Read(family) => Action::Read(family),
        Effect::ReadInverted => Action::ReadInverted,
        Effect::Write(family) => Action::Write(family),
        Effect::Halt(_) => Action::Silence,
        Effect::FieldOff if command.name == "set_power_down" => Action::Silence,
        Effect::FieldOff | Effect::Reset => Action::Wake,
        _ => Action::Other,
    };
    let mut parts = command.replies.iter().flat_map(|reply| reply.parts);
    let stores = command.risk != tagwire_host::Risk::Read && !command.effect.reaches_tag();
    Purpose {
        action,
        gives_id: parts.any(|part| part.name == "id"),
        is_lengthy: command.lists() || stores,
        group: None,
    }
}

fn scotty_purpose(command: &scotty::Command) -> Purpose {
    use scotty::Effect;
    let action = match command.effect {
        _ if command.answer == Answer::Stream => Action::Wait,
        Effect::Identify | Effect::Inventory => Action::Look,
        Effect::Select(family) => Action::Select(family),
        Effect::Read(family) => Action::Read(family),
        Effect::ReadInverted => Action::ReadInverted,
        Effect::Write(family) => Action::Write(family),
        Effect::Halt(_) | Effect::FieldOff => Action::Silence,
        Effect::Boot => Action::Wake,
        Effect::Other if command.mnemonic == "l1" => Action::Wake,
        Effect::Other => Action::Other,
    };
    Purpose {
        action,
        gives_id: action == Action::Look
            || command.answer.parts().iter().any(|part| part.name == "id"),
        is_lengthy: matches!(command.mnemonic, "sd" | "boot")
            || matches!(command.group, Group::Safer | Group::Titan),
        group: Some(command.group),
    }
}

fn outcome(frame: &Frame, request: Option<&Request>) -> Outcome {
    match frame.status.filter(|status| status.code != 0) {
        None => Outcome::Done,
        Some(status) if frame.protocol == Protocol::Scotty => scotty_outcome(status, request),
        Some(status) => binary_outcome(status, request),
    }
}

fn binary_outcome(status: Status, request: Option<&Request>) -> Outcome {
    /// The user's part of a reader's EEPROM; asking for more is not the reader's fault.
    const EEPROM_BYTES: i64 = 85;
    let address = request.and_then(|request| request.field("address")?.as_number());
    let drives_dsp =
        request.is_some_and(|request| matches!(request.name, "fft_command" | "set_bcd"));
    match status.code as i8 {
        code::NO_TAG => Outcome::NoTag,
        code::SERIAL_ERROR => Outcome::Rejected,
        code::TIMEOUT => Outcome::NoEnergy,
        code::ANTICOLLISION_ERROR => Outcome::Collision,
        code::ANTENNA_OVERLOAD => Outcome::Overload,
        code::WRONG_READER_PASSWORD
        | code::WRONG_TAG_PASSWORD
        | code::AUTHENTICATION_ERROR
        | code::WRONG_OLD_DATA => Outcome::Refused,
        code::EEPROM_ERROR if address.is_none_or(|address| address < EEPROM_BYTES) => {
            Outcome::ReaderFault
        }
        code::ACKNOWLEDGEMENT_ERROR if drives_dsp => Outcome::ReaderFault,
        _ => Outcome::Failed,
    }
}

/// The numbers are those of the manual's section 3.4, and of each tag family's chapter.
fn scotty_outcome(status: Status, request: Option<&Request>) -> Outcome {
    let Purpose { action, group, .. } = request.map(|request| request.purpose).unwrap_or_default();
    let is_login = matches!(action, Action::Select(_));
    match (group, status.code) {
        (_, 55) => Outcome::Done,
        (_, 128..=132) => Outcome::ReaderFault,
        (_, 1..) => Outcome::Rejected,
        (Some(Group::Em4305), -2) | (Some(Group::Titan), -3) if is_login => Outcome::Refused,
        (Some(Group::Safer), -6 | -10 | -11 | -16) => Outcome::Refused,
        (Some(Group::Safer), -4 | -8 | -9 | -12) => Outcome::NoEnergy,
        (Some(Group::Safer), -21) => Outcome::NoTag,
        (Some(Group::Safer), _) => Outcome::Failed,
        (_, -1) => Outcome::NoTag,
        _ => Outcome::Failed,
    }
}
