//! Pairs replies with their requests, and says what both mean in the same words for every reader.

mod outcome;
mod purpose;

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Code, Field, Frame, Sender, Time, Value};
use tagwire_host::{ECHO, ORPHAN, scotty};

pub(crate) use outcome::Outcome;
use outcome::outcome;
pub(crate) use purpose::{Action, Purpose, purpose};

/// A late reply may belong to a request this far back.
const REMEMBERED: usize = 4;
/// For so long, an FFT spoils every tag command; only the first has a finding.
const FFT_TIME: Duration = Duration::from_millis(60);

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
