//! What one sender put on the line, in the same terms for described protocols and for unknown ones.

use std::time::Duration;

use tagwire_core::{Action, Code, Direction, Frame, Role, Sender, SourceId, StatusClass, Time};
use tagwire_spec::{Command, Description, Replies, Sets};

use super::shape::Shape;
use crate::Episode;
use crate::exchange::{PairedFrame, command, console};

/// Stamps that are further apart than this are so on the wire too.
pub(super) const BEYOND_JITTER: Duration = Duration::from_millis(18);

/// Where and when a transmission was recorded.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stamp {
    pub(super) frame: u64,
    pub(super) start: Option<Time>,
    pub(super) end: Option<Time>,
    /// The sender whose tap recorded it, unless one tap hears both.
    pub(super) tap: Option<Sender>,
    /// The port, and the place of the record that brought the first byte.
    pub(super) record: (SourceId, u64),
}

impl Stamp {
    pub(super) fn of(frame: &Frame) -> Stamp {
        Stamp {
            frame: frame.n,
            start: frame.time,
            end: frame.end.or(frame.time),
            tap: Some(frame.from).filter(|_| frame.recorded_as != Direction::Unknown),
            record: (frame.source, frame.pieces.first().map_or(0, |it| it.record)),
        }
    }

    /// The time from the end of `earlier` to its start.
    pub(super) fn pause_after(&self, earlier: &Stamp) -> Option<Duration> {
        Some(self.start?.since(earlier.end?))
    }

    /// One sighting that lasts from its start to that of `last`.
    pub(super) fn until(&self, last: &Stamp) -> Episode {
        Episode {
            first: self.start,
            last: last.start,
            first_frame: self.frame,
            last_frame: last.frame,
            count: 1,
        }
    }

    pub(super) fn episode(&self) -> Episode {
        self.until(self)
    }
}

/// A valid request.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Request {
    pub(super) node: Option<u8>,
    pub(super) name: &'static str,
    /// True if it must get exactly one reply.
    pub(super) needs_reply: bool,
    /// True if the reply may take any time, as when the reader waits for a tag.
    pub(super) waits: bool,
    /// True if the dissector found that its reply is missing.
    pub(super) is_ignored: bool,
    /// True if it has no arguments, so that it asks the same whatever its envelope holds.
    pub(super) is_bare: bool,
    /// True if it is meant to keep the reader from answering, for a while or at this address.
    pub(super) silences: bool,
    /// True if it is a line of text, whose echo and prompt may overlap the next.
    pub(super) is_typed: bool,
}

/// A valid reply.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reply {
    pub(super) node: Option<u8>,
    /// True if it is known to answer the last valid request.
    pub(super) answers_last: bool,
    pub(super) has_tag: bool,
    /// How long it took, unless its command may take any time.
    pub(super) latency: Option<Duration>,
}

/// Bytes that are not as they were sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Damaged {
    /// Whose frame it looks like.
    pub(super) from: Sender,
    /// Its shape, if that is not to be found from its bytes.
    pub(super) shape: Option<Shape>,
    pub(super) is_redacted: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Request(Request),
    Reply(Reply),
    Damaged(Damaged),
    /// A hole in the recording.
    Interruption,
    /// Valid bytes that neither ask nor answer.
    Other,
}

pub(super) struct Transmission<'a> {
    pub(super) kind: Kind,
    pub(super) bytes: &'a [u8],
    pub(super) stamp: Stamp,
    pub(super) reader: Option<&'static Description>,
}

impl<'a> Transmission<'a> {
    /// A frame of a described protocol. `last_request` is the number of the last valid request.
    pub(super) fn of(paired: &PairedFrame<'a>, is_corrupted: bool, last_request: u64) -> Self {
        let frame = paired.frame;
        let reader = tagwire_spec::reader(frame.protocol);
        let is_reply = frame.request.is_some() || frame.role.is_reply() && console(frame).is_none();
        let kind = match frame.role {
            Role::Event if frame.name == "comment" => Kind::Other,
            // A line that is held low for a moment is a stray byte without its stop bit.
            Role::Event if frame.name != "break" => Kind::Interruption,
            _ if is_corrupted => Kind::Damaged(Damaged {
                from: frame.from,
                shape: None,
                is_redacted: !frame.blanks.is_empty(),
            }),
            _ if paired.is_request => Kind::Request(request(frame, reader)),
            _ if is_reply && frame.from == Sender::Reader => Kind::Reply(Reply {
                node: frame.node,
                answers_last: frame.request == Some(last_request),
                has_tag: paired.id().is_some(),
                latency: prompt_latency(paired),
            }),
            _ => Kind::Other,
        };
        Transmission {
            kind,
            bytes: frame.bytes(),
            stamp: Stamp::of(frame),
            reader,
        }
    }
}

fn request(frame: &Frame, reader: Option<&Description>) -> Request {
    let command = command(frame);
    let is = |holds: fn(&Command) -> bool| command.is_some_and(holds);
    let is_broadcast = frame.node.is_some() && frame.node == reader.and_then(|it| it.broadcast);
    let is_dropped = frame.is_damaged() || frame.has(Code::CharDelay);
    Request {
        node: frame.node,
        name: frame.name,
        needs_reply: is(|it| it.reply_count == Replies::One) && !is_broadcast && !is_dropped,
        waits: command.is_none_or(Command::is_open_ended) || is_dropped,
        is_ignored: crate::line::is_ignored(frame),
        is_bare: is(|it| it.request.iter().next().is_none()),
        silences: frame.action == Action::Reset
            || is(|it| matches!(it.sets, Some(Sets::Address | Sets::Baud))),
        is_typed: console(frame).is_some(),
    }
}

fn prompt_latency(paired: &PairedFrame) -> Option<Duration> {
    let is_slow = paired.request?.command.is_some_and(|it| it.is_slow);
    // A list takes no time for tags that are not there.
    paired
        .latency()
        .filter(|_| !is_slow || paired.outcome == Some(StatusClass::NoTag))
}
