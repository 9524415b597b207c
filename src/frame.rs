//! A frame, and what is known of it.

use std::fmt;
use std::time::Duration;

use tagwire_core as inner;

/// A frame of the serial line or of the air, valid or damaged. It has what an object of
/// `tagwire decode --format json` has, and its names and codes are those of that object.
#[derive(Clone, PartialEq)]
pub struct Frame(pub(crate) inner::Frame);

impl Frame {
    /// Its place in the capture, from 1.
    pub fn number(&self) -> u64 {
        self.0.n
    }

    /// When it began, in seconds on the capture's clock, if the capture has times.
    pub fn time(&self) -> Option<f64> {
        self.0.time.map(inner::Time::seconds)
    }

    /// Who sent it.
    pub fn sender(&self) -> Sender {
        match self.0.from {
            inner::Sender::Host => Sender::Host,
            inner::Sender::Reader => Sender::Reader,
            inner::Sender::Tag => Sender::Tag,
            inner::Sender::Unknown => Sender::Unknown,
        }
    }

    /// The reader's protocol, the tag's family, or `unknown`.
    pub fn protocol(&self) -> &str {
        self.0.protocol.name()
    }

    /// Its command, which a reply shares with its request, or `unframed`.
    pub fn name(&self) -> &str {
        self.0.name
    }

    /// Its part in the conversation.
    pub fn role(&self) -> Role {
        match self.0.role {
            inner::Role::Request => Role::Request,
            inner::Role::Report => Role::Report,
            inner::Role::Prompt if self.0.request.is_some() => Role::Reply,
            role if role.is_reply() => Role::Reply,
            _ => Role::Other,
        }
    }

    /// For a reply, the [`number`](Frame::number) of its request, if the capture has that.
    pub fn request(&self) -> Option<u64> {
        self.0.request
    }

    /// For a reply, its outcome, if its protocol gives one.
    pub fn status(&self) -> Option<Status> {
        self.0.status.map(Status)
    }

    /// The reader's address on a bus.
    pub fn node(&self) -> Option<u32> {
        self.0.node.map(u32::from)
    }

    /// For a reply, the time from its request's end to its own start.
    pub fn latency(&self) -> Option<Duration> {
        self.0.latency
    }

    /// A serial frame's bytes, with 0 for each that is masked. An air frame has none.
    pub fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    /// Its bytes in hex, or on the air its bits, with `*` for each masked digit.
    pub fn raw(&self) -> String {
        self.0.wire_text()
    }

    /// The value of the field called `name`.
    pub fn field(&self, name: &str) -> Option<Value> {
        self.0.field(name).map(Value::new)
    }

    /// The name and value of each field. A later release may give more.
    pub fn fields(&self) -> impl Iterator<Item = (&str, Value)> {
        (self.0.fields.iter()).map(|field| (field.name, Value::new(&field.value)))
    }

    /// What is odd about it.
    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        self.0.findings.iter().cloned().map(Finding)
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Frame")
            .field("number", &self.number())
            .field("sender", &self.sender())
            .field("protocol", &self.protocol())
            .field("name", &self.name())
            .field("status", &self.status().map(Status::code))
            .field("raw", &self.raw())
            .field("fields", &Vec::from_iter(self.fields()))
            .field("findings", &Vec::from_iter(self.findings()))
            .finish_non_exhaustive()
    }
}

/// Who sent a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sender {
    /// The host program.
    Host,
    /// The reader, on either link.
    Reader,
    /// The tag.
    Tag,
    /// It cannot be told, or nobody did.
    Unknown,
}

/// A frame's part in its conversation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// A command, valid or damaged.
    Request,
    /// A reply, of which a request may have several.
    Reply,
    /// What is sent unasked, such as a tag's ID.
    Report,
    /// An echo, a prompt, a line event, or bytes that belong to no frame.
    Other,
}

/// The outcome that a reply reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Status(inner::Status);

impl Status {
    /// The protocol's number for it. Success need not be 0.
    pub fn code(self) -> i32 {
        self.0.code
    }

    /// Whether the command succeeded.
    pub fn is_ok(self) -> bool {
        self.0.is_ok()
    }
}

/// The code in words, which may change.
impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.0.meaning)
    }
}

/// A field's value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A whole number.
    Number(i64),
    /// A measurement.
    Real(f64),
    /// True or false.
    Flag(bool),
    /// An ID or data, in the order in which it is shown.
    Bytes(Vec<u8>),
    /// A word, or text from the wire, which may have control characters.
    Text(String),
    /// A secret that was not asked for, or that the capture has blanked.
    Masked,
}

impl Value {
    fn new(value: &inner::Value) -> Value {
        match value {
            inner::Value::Number(number) => Value::Number(*number),
            inner::Value::Real(real) => Value::Real(*real),
            inner::Value::Flag(flag) => Value::Flag(*flag),
            inner::Value::Hex(bytes) => Value::Bytes(bytes.to_vec()),
            inner::Value::Word(_) | inner::Value::Text(_) => Value::Text(value.to_string()),
            inner::Value::Hidden => Value::Masked,
        }
    }
}

/// Bytes in hex, and text with its control characters escaped, so that it is safe to print.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Number(number) => number.fmt(out),
            Value::Real(real) => real.fmt(out),
            Value::Flag(flag) => flag.fmt(out),
            Value::Bytes(bytes) => out.pad(&inner::text::hex(bytes)),
            Value::Text(text) => out.pad(&inner::text::escape(text)),
            Value::Masked => inner::Value::Hidden.fmt(out),
        }
    }
}

/// Something odd about a frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding(inner::Finding);

impl Finding {
    /// Its kind, such as `bad-checksum`.
    pub fn code(&self) -> &str {
        self.0.code.name()
    }

    /// How much it matters.
    pub fn severity(&self) -> Severity {
        match self.0.severity {
            inner::Severity::Note => Severity::Note,
            inner::Severity::Warning => Severity::Warning,
            inner::Severity::Error => Severity::Error,
        }
    }
}

/// What was expected and what was seen. The wording may change, and never holds a secret.
impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&inner::text::escape(&self.0.message))
    }
}

/// How much a finding matters, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing; nothing went wrong.
    Note,
    /// Against the spec or risky, but the exchange may have worked.
    Warning,
    /// Something was lost or failed.
    Error,
}
