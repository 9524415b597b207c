//! The part that a serial frame plays in a conversation.

use tagwire_core::{Frame, Protocol, Sender};
use tagwire_host::binary::{self, Envelope};
use tagwire_host::{ECHO, scotty};

pub(crate) fn is_binary(frame: &Frame) -> bool {
    matches!(frame.protocol, Protocol::Rmxx1 | Protocol::Vegas)
}

/// A line event, or the LF of a CR LF that came on its own.
pub(crate) fn says_nothing(frame: &Frame) -> bool {
    let is_line_feed = frame.protocol == Protocol::Scotty && frame.bytes() == b"\n";
    !frame.protocol.is_air() && frame.bytes().is_empty() || is_line_feed
}

/// A copy of a request that the wiring made. It belongs to an adapter, not to the conversation.
pub(crate) fn is_adapter_echo(frame: &Frame) -> bool {
    frame.name == ECHO && (is_binary(frame) || frame.bytes().starts_with(b"@"))
}

/// What a Scotty reader in human mode repeats.
pub(crate) fn is_typing_echo(frame: &Frame) -> bool {
    frame.name == ECHO && !is_adapter_echo(frame)
}

/// The echo of a line that is not yet ended.
pub(crate) fn is_half_echo(frame: &Frame) -> bool {
    is_typing_echo(frame) && !frame.bytes().contains(&b'\r')
}

/// A tag that the reader reports unasked.
pub(crate) fn is_report(frame: &Frame) -> bool {
    let is_read = frame.protocol == Protocol::Rdm630 && frame.name != Frame::UNFRAMED;
    frame.from == Sender::Reader && (is_read || frame.name == scotty::UNSOLICITED)
}

/// Whether the command is answered by any number of lines.
pub(crate) fn is_stream(name: &str) -> bool {
    scotty::Command::named(name).is_some_and(|command| command.answer == scotty::Answer::Stream)
}

/// A frame that comes when a tag does, and not because a request did.
pub(crate) fn is_spontaneous(frame: &Frame) -> bool {
    is_report(frame) || frame.protocol == Protocol::Scotty && is_stream(frame.name)
}

/// A frame of a list, which promises another.
pub(crate) fn is_list_item(frame: &Frame) -> bool {
    let layout = || {
        let envelope = Envelope::parse(frame.bytes())?;
        let command = binary::Command::named(frame.protocol, frame.name)?;
        command.reply_layout(envelope.title, envelope.data)
    };
    frame.request.is_some() && layout().is_some_and(binary::Reply::is_item)
}

/// Whether a reply says that the request succeeded, if it can be believed.
pub(crate) fn is_granted(reply: &Frame) -> Option<bool> {
    let status = reply.status.filter(|_| !reply.is_damaged());
    status.map(|status| status.code == 0)
}
