//! The rows of a frame's field tree, which `--format tree` prints and the monitor shows.

use std::time::Duration;

use crate::format::{push_integer, push_latency, push_status, push_value};
use crate::text::escape;
use crate::{CaptureInfo, Field, Frame, Status};

/// One row of the tree.
#[derive(Clone, Copy, Debug)]
pub enum Item<'a> {
    /// The protocol's name.
    Protocol(&'static str),
    /// The port, channel or file that the frame came from.
    Source(&'a str),
    /// The bus address.
    Node(u8),
    /// The number of the request that the frame answers.
    Request(u64),
    /// The number of the host request that caused an air frame.
    CausedBy(u64),
    /// The time from the request to this reply.
    Latency(Duration),
    /// A reply's status.
    Status(Status),
    /// A field of the message.
    Field(&'a Field),
}

/// The rows that `frame` has: its envelope, and then its fields.
pub fn items<'a>(frame: &'a Frame, info: &'a CaptureInfo) -> impl Iterator<Item = Item<'a>> {
    let envelope = [
        Some(Item::Protocol(frame.protocol.name())),
        info.source_name(frame.source).map(Item::Source),
        frame.node.map(Item::Node),
        frame.request.map(Item::Request),
        frame.caused_by.map(Item::CausedBy),
        frame.latency.map(Item::Latency),
        frame.status.map(Item::Status),
    ];
    (envelope.into_iter().flatten()).chain(frame.fields.iter().map(Item::Field))
}

impl Item<'_> {
    /// The row's name, which is also its key in a filter.
    pub fn label(self) -> &'static str {
        match self {
            Item::Protocol(_) => "protocol",
            Item::Source(_) => "source",
            Item::Node(_) => "node",
            Item::Request(_) => "request",
            Item::CausedBy(_) => "caused_by",
            Item::Latency(_) => "latency",
            Item::Status(_) => "status",
            Item::Field(field) => field.name,
        }
    }

    /// Appends the row's value, with control codes escaped.
    pub fn push_value(self, out: &mut String) {
        match self {
            Item::Protocol(name) => out.push_str(name),
            Item::Source(name) => out.push_str(&escape(name)),
            Item::Node(node) => push_integer(out, node),
            Item::Request(n) | Item::CausedBy(n) => push_integer(out, n),
            Item::Latency(latency) => push_latency(out, latency, 0),
            Item::Status(status) => push_status(out, status),
            Item::Field(field) => push_value(out, &field.value),
        }
    }
}
