//! What the host says.

use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Severity, Time};

use super::{Binary, FrameInfo};
use crate::binary::envelope::{Envelope, Mode};
use crate::binary::message::{self, RequestContext};
use crate::binary::reader::Exchange;
use crate::binary::table::{Command, Effect};
use crate::checkpoint::Access;
use crate::engine::PendingFrames;

/// How long the host must be silent after a serial error (manual 3.4).
const BLOCK_DELAY: Duration = Duration::from_millis(160);

impl Binary {
    pub(super) fn on_request(
        &mut self,
        frame: &mut Frame,
        info: FrameInfo,
        pending: &mut PendingFrames,
    ) {
        if let Some(damage) = info.damage {
            damage.raise(frame, self.believed_mode());
            if frame.bytes().len() == 1 {
                return;
            }
        }
        self.close_last_exchange(frame, pending);
        if info.damage.is_none() {
            self.addressed = self.reader_at(info.node);
        }
        frame.context = self.readers[self.addressed].state.pack();
        let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
        let mut exchange = match Envelope::parse(&bytes).filter(|_| info.damage.is_none()) {
            Some(envelope) => self.read_request(frame, envelope),
            None => self.guess_request(frame, info),
        };
        self.check_block_delay(frame);

        let reader = &mut self.readers[self.addressed];
        reader.state.chip.take_if(|_| !exchange.keeps_tag());
        if exchange.doubtful {
            reader.state.written = None;
        } else {
            reader.judge_request(frame, &mut exchange);
        }
        if !exchange.doubtful && exchange.effect() != Effect::PermanentRead {
            pending.expect(frame.n, frame.end, "a reply");
        }
        reader.abandoned = reader.open.replace(exchange);
        self.last_request = bytes;
    }

    fn close_last_exchange(&mut self, request: &mut Frame, pending: &mut PendingFrames) {
        let reader = &mut self.readers[self.addressed];
        if let Some(open) = reader.open {
            reader.doubt(&open);
            let still_listing = |last: Option<Time>| {
                last.zip(request.time)
                    .is_none_or(|(last, now)| now.since(last) < BLOCK_DELAY)
            };
            if open.listing.is_some_and(still_listing) && pending.is_waiting() {
                let message = format!(
                    "expected the host to wait for the frame that closes {}, but it sent this",
                    open.name
                );
                request.raise(Code::OutOfTurn, Severity::Warning, message);
                pending.cancel_timeout();
            }
        }
        pending.next_request();
    }

    fn check_block_delay(&mut self, frame: &mut Frame) {
        let waited = self
            .serial_error
            .take()
            .zip(frame.time)
            .map(|(error, now)| now.since(error));
        if let Some(waited) = waited.filter(|waited| *waited + Time::JITTER < BLOCK_DELAY) {
            let message = format!(
                "expected a wait of 160 ms after the serial error, but this came after {} ms",
                waited.as_millis()
            );
            frame.raise(Code::BlockDelay, Severity::Warning, message);
        }
    }

    fn guess_request(&mut self, frame: &mut Frame, info: FrameInfo) -> Exchange {
        let mode = self.believed_mode();
        let command = info
            .commands()
            .find(|row| row.mode == mode && row.section(self.protocol).is_some());
        if !frame.has(Code::Unframed) {
            frame.name = command.map_or(crate::UNKNOWN, |command| command.name);
        }
        self.readers[self.addressed].state.access = Access::Unknown;
        Exchange {
            doubtful: true,
            secret: true,
            ..exchange(frame, command, RequestContext::default())
        }
    }

    fn read_request(&mut self, frame: &mut Frame, envelope: Envelope) -> Exchange {
        let believed = self.readers[self.addressed].state.mode;
        let Some(command) = self.choose_command(frame.bytes(), envelope, believed) else {
            return self.read_unlisted(frame, envelope);
        };
        frame.protocol = self.protocol;
        let mut exchange = describe(frame, command, envelope);
        let mode = believed.unwrap_or(command.mode);
        if command.mode != mode {
            let message = format!(
                "the reader is in {}, but this is a command of {}",
                mode.in_words(),
                command.mode.in_words()
            );
            frame.raise(Code::ChecksumMode, Severity::Error, message);
        } else if !mode.accepts(frame.bytes()) {
            let message = format!(
                "expected the checksum of {}, but got that of {}",
                mode.in_words(),
                mode.other().in_words()
            );
            frame.raise(Code::ChecksumMode, Severity::Error, message);
        }
        // One flipped bit can turn either checksum into the other.
        if frame.has(Code::ChecksumMode) || frame.is_damaged() {
            crate::tag_memory::withdraw_id(frame);
            exchange.secret = true;
        }
        exchange.doubtful = frame.has(Code::LineError);
        exchange.misplaced = frame.has(Code::ChecksumMode);
        exchange
    }

    /// The row for a request: of the reader's mode if that is known, else of the checksum's.
    fn choose_command(
        &mut self,
        bytes: &[u8],
        envelope: Envelope,
        believed: Option<Mode>,
    ) -> Option<&'static Command> {
        let first = believed.unwrap_or(if Mode::KeyInit.accepts(bytes) {
            Mode::KeyInit
        } else {
            Mode::Operating
        });
        let find = |dialect| {
            let in_mode = |mode| Command::find(dialect, mode, envelope.title, envelope.data.len());
            in_mode(first).or_else(|| in_mode(first.other()))
        };
        if !self.settled {
            match (find(Protocol::Rmxx1), find(Protocol::Vegas)) {
                (None, Some(_)) if envelope.node.is_none() => self.settle_on(Protocol::Vegas),
                (Some(_), vegas) if vegas.is_none() || envelope.node.is_some() => {
                    self.settle_on(Protocol::Rmxx1)
                }
                _ => {}
            }
        }
        find(self.protocol)
    }

    /// A request whose checksum holds, but whose opcode or length the table does not have.
    fn read_unlisted(&mut self, frame: &mut Frame, envelope: Envelope) -> Exchange {
        let mode = self.believed_mode();
        let rows = || {
            Command::with_opcode(envelope.title).filter(|row| row.section(self.protocol).is_some())
        };
        match rows().find(|row| row.mode == mode).or(rows().next()) {
            Some(nearest) => {
                frame.name = nearest.name;
                let lengths = (0..=16 + 2)
                    .filter(|len| rows().any(|row| row.mode == nearest.mode && row.takes(*len)));
                let message = format!(
                    "expected {} data bytes, but got {}",
                    in_words(lengths),
                    envelope.data.len()
                );
                frame.raise(Code::BadLength, Severity::Error, message);
            }
            None => {
                frame.name = crate::UNKNOWN;
                let message = format!(
                    "expected an opcode of the {} manual, but got {:02X}",
                    self.protocol, envelope.title
                );
                frame.raise(Code::UnknownCommand, Severity::Warning, message);
            }
        }
        message::read_opaque(frame, envelope, false);
        exchange(frame, None, RequestContext::default())
    }
}

/// Names a request and fills in its fields.
pub(super) fn describe(
    frame: &mut Frame,
    command: &'static Command,
    envelope: Envelope,
) -> Exchange {
    frame.name = command.name;
    let asked = message::read_request(frame, command, envelope);
    let secret = !frame.secret.is_empty() || asked.reveals_secret(command);
    Exchange {
        secret,
        ..exchange(frame, Some(command), asked)
    }
}

fn exchange(frame: &Frame, command: Option<&'static Command>, asked: RequestContext) -> Exchange {
    let (n, name, end) = (frame.n, frame.name, frame.end);
    Exchange {
        n,
        name,
        command,
        asked,
        end,
        doubtful: false,
        misplaced: false,
        secret: false,
        listing: None,
        page_data: None,
    }
}

/// "2", "0 or 4", or "3 to 18".
pub(super) fn in_words(lengths: impl Iterator<Item = usize>) -> String {
    let lengths: Vec<String> = lengths.map(|len| len.to_string()).collect();
    match &lengths[..] {
        [first, _, _, _, .., last] => format!("{first} to {last}"),
        few => few.join(" or "),
    }
}
