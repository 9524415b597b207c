//! When a reply is over, and what it says.

use std::time::Duration;

use tagwire_core::{Frame, Role};
use tagwire_spec::Description;

/// How far a reply has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Complete,
    /// Complete, unless more comes within this time of the last byte.
    Settling(Duration),
    Waiting,
}

/// True if `frame` answers request number `request`, and promises no further item.
pub(crate) fn answers(frame: &Frame, request: u64) -> bool {
    frame.request == Some(request) && frame.role != Role::Item
}

/// True for a frame that comes when a tag does, and not because a request did.
pub(crate) fn is_unsolicited(frame: &Frame) -> bool {
    matches!(frame.role, Role::Report | Role::Stream)
}

/// True for a reply whose request is not in the capture.
pub(crate) fn is_orphan(frame: &Frame) -> bool {
    frame.role == Role::Reply && frame.request.is_none()
}

/// Whether `frame` says that its request succeeded; `None` if it is damaged or has no request.
pub fn has_succeeded(frame: &Frame) -> Option<bool> {
    let is_reply = frame.request.is_some() && (frame.role.is_reply() || frame.status.is_some());
    (is_reply && !frame.is_damaged()).then(|| frame.status.is_none_or(|it| it.is_ok()))
}

/// True for a reader that takes no commands.
pub fn only_reports(reader: &Description) -> bool {
    reader.commands.iter().all(|it| it.is_report)
}
