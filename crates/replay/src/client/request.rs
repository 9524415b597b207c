//! One request, and what the reader sends back.

use std::time::Duration;

use tagwire_core::{
    Action, Bytes, Chunk, Code, Direction, Frame, LineEvent, Record, Role, Sender, Time,
};
use tagwire_host::{Dissector, Options};
use tagwire_spec::{Command, Description, EmitError, Envelope, Replies, Values};

use crate::reply::{Progress, answers};
use crate::waits::recovery_time;

/// A request that is ready to be sent.
pub struct Request {
    /// Its protocol.
    pub description: &'static Description,
    /// Its command.
    pub command: &'static Command,
    /// The address that it bears.
    pub node: Option<u8>,
    pub(super) bytes: Bytes,
}

impl Request {
    /// Builds the request for `command`.
    pub fn new(
        description: &'static Description,
        command: &'static Command,
        values: Values,
        node: Option<u8>,
    ) -> Result<Request, EmitError> {
        let bytes = description.emit_request(command, values, node)?;
        let envelope = (description.packets()).and_then(|it| it.parse(&bytes, Direction::Host));
        Ok(Request {
            description,
            command,
            node: envelope.and_then(|it| it.header.address),
            bytes,
        })
    }

    /// The request with the action `stop`, if `description` has one that only reads.
    pub(super) fn stop_for(description: &'static Description, node: Option<u8>) -> Option<Request> {
        let stop = description
            .with_action(Action::Stop)
            .filter(|it| it.only_reads())?;
        Request::new(description, stop, &[], node).ok()
    }

    /// What a dissector must know first, since the same bytes are another command in another mode.
    pub(super) fn checkpoint(&self) -> LineEvent {
        let reader = self.description;
        let mut text = reader.protocol.to_string();
        text.extend(self.node.map(|node| format!(" node={node}")));
        if reader.console().is_some_and(|it| it.quiet.is_some()) {
            text += " mode=machine";
        } else if reader.modes.len() > 1 {
            text += &format!(" mode={}", reader.modes[self.command.mode].name);
        }
        LineEvent::Checkpoint(text)
    }

    /// The frames of this request and of the bytes that came back.
    pub fn dissect(&self, received: &[u8]) -> Vec<Frame> {
        let mut records = vec![
            Record::event(None, Direction::Unknown, self.checkpoint()),
            Record::Chunk(Chunk::new(None, Direction::Host, &self.bytes)),
        ];
        if !received.is_empty() {
            records.push(Record::Chunk(Chunk::new(None, Direction::Reader, received)));
        }
        let options = Options {
            protocol: Some(self.description.protocol),
            ..Options::default()
        };
        dissect(&records, options, None)
    }

    /// True unless the reader carries the command out in silence.
    pub fn expects_reply(&self) -> bool {
        let confirms = self.description.console().is_some_and(|console| {
            !console.done.is_empty() || console.prompt.is_some() && console.quiet.is_none()
        });
        self.command.reply_count != Replies::None || confirms
    }

    /// True if the reader goes on with the command until a tag comes or it is stopped.
    pub fn needs_stop(&self) -> bool {
        matches!(self.command.reply_count, Replies::WhenTag | Replies::Stream)
    }

    /// The request that ends this one, if the reader has one that only reads.
    pub fn stop(&self) -> Option<Request> {
        Request::stop_for(self.description, self.node).filter(|_| self.needs_stop())
    }

    /// How long the request itself tells the reader to wait.
    pub(super) fn delay(&self) -> Duration {
        let millis = self.command.delay_field.and_then(|name| {
            let frames = self.dissect(&[]);
            frames.iter().find_map(|it| it.field(name)?.as_number())
        });
        Duration::from_millis(millis.unwrap_or(0).unsigned_abs())
    }

    /// How far the reply has got with the bytes `received`.
    pub(super) fn progress(&self, received: &[u8]) -> Progress {
        // Many RS-485 adapters receive what they send.
        if received.len() < self.bytes.len() && self.bytes.starts_with(received) {
            return Progress::Waiting;
        }
        let response = self.response(received);
        let is_last = |frame: &Frame| answers(frame, response.request) && !frame.is_damaged();
        // A line ends with its line end, and not with a pause.
        let is_line = self.description.console().is_some();
        let is_open = |it: &Frame| is_line && (it.has(Code::Truncated) || it.request.is_none());
        match response.frames.last() {
            _ if response.frames.iter().any(is_last) => Progress::Complete,
            Some(last) if last.is_damaged() && !is_open(last) => {
                Progress::Settling(recovery_time(Some(self.description)))
            }
            _ => Progress::Waiting,
        }
    }

    pub(super) fn response(&self, received: &[u8]) -> Response {
        let mut frames = self.dissect(received);
        let request = frames.iter().find(|it| it.recorded_as == Direction::Host);
        let request = request.map_or(0, |it| it.n);
        frames.retain(|it| it.recorded_as == Direction::Reader && it.role != Role::Event);
        let is_copy = received == &self.bytes[..] && frames.iter().all(|it| !it.role.is_reply());
        Response {
            is_loopback: is_copy,
            is_silent: is_copy || received.is_empty(),
            request,
            frames,
        }
    }
}

/// What came back after a request.
pub(super) struct Response {
    /// True if nothing came but a copy of the request.
    pub(super) is_loopback: bool,
    /// True if nothing came from the reader.
    pub(super) is_silent: bool,
    pub(super) frames: Vec<Frame>,
    /// The request's frame number.
    request: u64,
}

impl Response {
    /// The first valid reply to the request.
    pub(super) fn reply(&self) -> Option<&Frame> {
        let mut replies = self.frames.iter().filter(|it| it.role.is_reply());
        replies.find(|it| it.request == Some(self.request) && !it.is_damaged())
    }

    /// The replies with a valid checksum in any mode, whichever request they answer.
    pub(super) fn packets(&self) -> impl Iterator<Item = Envelope<'_>> {
        let replies = self.frames.iter();
        let replies = replies.filter(|it| it.from == Sender::Reader && it.role.is_reply());
        let packets = replies.filter_map(|frame| {
            let framing = tagwire_spec::reader(frame.protocol)?.packets()?;
            framing.parse(frame.bytes(), Direction::Reader)
        });
        packets.filter(|packet| packet.valid_modes() != 0)
    }
}

/// The frames of `records`, after which the line was silent until `end`.
pub(super) fn dissect(records: &[Record], options: Options, end: Option<Time>) -> Vec<Frame> {
    let (mut dissector, mut frames) = (Dissector::new(options), Vec::new());
    let stopped = Record::event(end, Direction::Unknown, LineEvent::Stopped);
    for record in records.iter().chain([&stopped]) {
        dissector.push(record, &mut frames);
    }
    dissector.finish(&mut frames);
    frames
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(protocol: &str, name: &str) -> Request {
        let reader = tagwire_spec::reader_named(protocol).unwrap();
        Request::new(reader, reader.command(name).unwrap(), &[], None).unwrap()
    }

    #[test]
    fn a_list_is_over_only_with_its_closing_frame() {
        use Progress::*;
        let list = request("vegas", "read_all_snr_a");
        let reply = [6, 0, 0x78, 0x56, 0x34, 0x12, 0x0E, 4, 0, 0, 0, 4];
        let progress = [0, 3, 7, 11, 12].map(|len| list.progress(&reply[..len]));
        let begun = Settling(Duration::from_millis(170));
        assert_eq!(progress, [Waiting, begun, Waiting, begun, Complete]);
        assert_eq!(list.progress(&[4, 0, 0, 0, 5]), begun);
    }

    #[test]
    fn an_empty_line_or_a_prompt_is_no_reply() {
        let version = request("scotty", "sv");
        assert_eq!(version.progress(b">\r\n1.0"), Progress::Waiting);
        assert_eq!(version.progress(b">\r\n1.0\n"), Progress::Complete);
    }
}
