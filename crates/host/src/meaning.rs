//! Gives a frame the role, action and status class that its description has for it.

use tagwire_core::{Direction, Frame, Role, Sender};
use tagwire_spec::{Replies, ReplyPart, names};

pub(crate) fn annotate(frame: &mut Frame) {
    let reader = tagwire_spec::reader(frame.protocol);
    let command = reader.and_then(|it| it.command(frame.name));
    let is_item = || {
        let envelope = reader?.packets()?.parse(frame.bytes(), Direction::Reader)?;
        let layout = reader?.reply_layout(command?, &envelope.header, envelope.data())?;
        Some(layout.part == ReplyPart::Item)
    };
    let console = reader.and_then(|it| it.console());
    frame.role = match frame.name {
        _ if frame.bytes().is_empty() => Role::Event,
        _ if console.is_some() && frame.from == Sender::Reader && frame.bytes() == b">" => {
            Role::Prompt
        }
        Frame::UNFRAMED => Role::Unframed,
        names::ECHO if console.is_some_and(|it| !it.is_quiet(frame.bytes())) => Role::Echo,
        names::ECHO => Role::Loopback,
        names::ESCAPE => Role::Escape,
        names::ABORTED => Role::Aborted,
        names::EMPTY_LINE => Role::EmptyLine,
        names::UNSOLICITED => Role::Report,
        _ if command.is_some_and(|it| it.is_report) => Role::Report,
        _ if frame.from == Sender::Host => Role::Request,
        _ if command.is_some_and(|it| it.reply_count == Replies::Stream) => Role::Stream,
        _ if is_item() == Some(true) => Role::Item,
        _ => Role::Reply,
    };
    frame.action = command.map_or(frame.action, |it| it.action);
    if let (Some(reader), Some(status)) = (reader, &mut frame.status) {
        status.class = match status.meaning {
            "no tag" => tagwire_core::StatusClass::NoTag,
            "failed" => tagwire_core::StatusClass::Failed,
            _ => reader.status(command, status.code).class,
        };
    }
}
