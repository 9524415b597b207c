//! Line events as frames without bytes.

use tagwire_core::{
    Code, Event, Field, Frame, LineEvent, Protocol, Role, Severity, Span, Value, Wire,
};

/// A frame that stands for `event`, without a finding.
pub(super) fn frame(protocol: Protocol, name: &'static str, event: &Event) -> Frame {
    let mut frame = Frame::new(protocol, name, event.direction.into(), Wire::bytes(&[]));
    (frame.role, frame.time, frame.end) = (Role::Event, event.time, event.time);
    (frame.source, frame.recorded_as) = (event.source, event.direction);
    frame
}

/// The frame for an event that interrupts the line, if `event` is one.
pub(super) fn interruption(protocol: Protocol, event: &Event) -> Option<Frame> {
    let (name, message) = match event.kind {
        LineEvent::Break => (
            "break",
            "expected an idle line, but it was held low for longer than a byte".into(),
        ),
        LineEvent::Lost(Some(count)) => (
            "bytes_lost",
            format!("{count} bytes are missing from the capture here"),
        ),
        LineEvent::Lost(None) => (
            "bytes_lost",
            "bytes are missing from the capture here".into(),
        ),
        LineEvent::LinkDown => (
            "link_down",
            "the port vanished; nothing is recorded until it returns".into(),
        ),
        LineEvent::LinkUp => return Some(frame(protocol, "link_up", event)),
        _ => return None,
    };
    let mut frame = frame(protocol, name, event);
    if let LineEvent::Lost(Some(count)) = event.kind {
        let count = Value::Number(i64::try_from(count).unwrap_or(i64::MAX));
        frame.fields.push(Field::new("count", count, Span::NONE));
    }
    frame.raise(Code::LineError, Severity::Error, message);
    Some(frame)
}
