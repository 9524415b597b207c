//! What the reader says.

use tagwire_core::{Code, Frame, Protocol, Severity};

use super::request::{describe, in_words};
use super::{Binary, FrameInfo};
use crate::binary::envelope::Envelope;
use crate::binary::reader::Exchange;
use crate::binary::table::{Command, Effect, Reply};
use crate::binary::{code, damage, message, status};
use crate::checkpoint::Access;
use crate::engine::{PendingFrames, secrecy};

impl Binary {
    pub(super) fn on_reply(
        &mut self,
        frame: &mut Frame,
        info: FrameInfo,
        pending: &mut PendingFrames,
    ) {
        if frame.bytes() == &self.last_request[..] && frame.bytes().len() > 1 {
            frame.name = crate::ECHO;
            let message =
                "expected a reply, but got a copy of the request; the adapter or the tty echoes";
            return frame.raise(Code::UnexpectedReply, Severity::Warning, message);
        }
        let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
        match Envelope::parse(&bytes).filter(|_| info.damage.is_none() && !frame.is_damaged()) {
            Some(envelope) => self.on_whole_reply(frame, envelope, pending),
            None => self.on_damaged_reply(frame, info, pending),
        }
    }

    /// The exchange stays open, in case these bytes were noise and the reply is still to come.
    fn on_damaged_reply(
        &mut self,
        frame: &mut Frame,
        info: FrameInfo,
        pending: &mut PendingFrames,
    ) {
        let mode = self.believed_mode();
        let reader = &mut self.readers[self.addressed];
        info.damage.inspect(|damage| damage.raise(frame, mode));
        if !frame.has(Code::Unframed) {
            frame.name = crate::ORPHAN;
            reader.open.inspect(|open| tie(frame, open));
        }
        if let Some(open) = reader.open.as_mut().filter(|_| frame.bytes().len() > 1) {
            pending.settle(open.n);
            open.doubtful |= open.effect() == Effect::PermanentRead;
        }
    }

    fn on_whole_reply(
        &mut self,
        frame: &mut Frame,
        envelope: Envelope,
        pending: &mut PendingFrames,
    ) {
        let index = self.answering_reader(envelope);
        let reader = &mut self.readers[index];
        let answers = |exchange: &Exchange| layout_for(exchange, envelope).is_some();
        // A tag may be read just as the host gives up on it.
        if !reader.open.as_ref().is_some_and(answers)
            && let Some(earlier) = reader.abandoned.take_if(|earlier| answers(earlier))
        {
            tie(frame, &earlier);
            self.read_reply(frame, index, &earlier, envelope);
            return;
        }
        let Some(mut exchange) = reader.open else {
            return self.on_orphan(frame, envelope);
        };
        if !exchange.doubtful {
            self.learn_mode(frame, envelope, index, &mut exchange, pending);
            self.learn_dialect(frame, &mut exchange, envelope);
        }
        tie(frame, &exchange);
        let layout = self.read_reply(frame, index, &exchange, envelope);
        self.heed_status(frame, &exchange, pending);
        let reader = &mut self.readers[index];
        if layout.is_some_and(Reply::is_item) {
            reader.open = Some(Exchange {
                listing: Some(frame.end),
                ..exchange
            });
            return pending.expect(exchange.n, frame.end, "the closing frame of the reply");
        }
        pending.settle(exchange.n);
        if frame.is_damaged() && exchange.command.is_some_and(Command::lists) {
            return;
        }
        reader.open = None;
        match layout.is_some() && !exchange.doubtful && !frame.is_damaged() {
            true => reader.conclude(frame, &exchange),
            false => reader.doubt(&exchange),
        }
    }

    /// Which reader's exchange a reply belongs to.
    fn answering_reader(&mut self, envelope: Envelope) -> usize {
        let crosses_nodes = self.readers[self.addressed].open.is_some_and(|open| {
            // A reader without an address rejects extended frames in an ordinary one.
            let rejection = envelope.node.is_none() && envelope.title as i8 == code::SERIAL_ERROR;
            open.doubtful || open.effect() == Effect::SetAddress || rejection
        });
        if crosses_nodes {
            self.addressed
        } else {
            self.reader_at(envelope.node)
        }
    }

    /// Lets a valid exchange show the mode, for a capture that starts late or a reader that restarts.
    fn learn_mode(
        &mut self,
        frame: &Frame,
        reply: Envelope,
        index: usize,
        exchange: &mut Exchange,
        pending: &mut PendingFrames,
    ) {
        let state = &mut self.readers[index].state;
        let Some(command) = exchange.command else {
            return;
        };
        let rejected = reply.title as i8 == code::SERIAL_ERROR;
        let request = &self.last_request;
        let assumed = state.mode.unwrap_or(command.mode);
        if assumed.accepts(frame.bytes())
            && (rejected || assumed.accepts(request) && command.mode == assumed)
        {
            state.mode = Some(assumed);
            return;
        }
        let shown = assumed.other();
        if !shown.accepts(frame.bytes()) || index != self.addressed {
            return;
        }
        if rejected {
            state.mode = Some(shown);
            if !shown.accepts(request) && command.effect != Effect::GuardedWrite {
                let message = format!(
                    "this has the checksum of {}, but the reader answers in {}",
                    assumed.in_words(),
                    shown.in_words()
                );
                pending.amend(exchange.n, |request| {
                    request
                        .findings
                        .retain(|finding| finding.code != Code::ChecksumMode);
                    request.raise(Code::ChecksumMode, Severity::Error, message);
                });
            }
        } else if let Some(envelope) = Envelope::parse(request).filter(|_| shown.accepts(request))
            && let Some(command) =
                Command::find(self.protocol, shown, envelope.title, envelope.data.len())
            && command.reply_layout(reply.title, reply.data).is_some()
        {
            state.mode = Some(shown);
            pending.amend(exchange.n, |request| {
                request.findings.retain(|finding| {
                    !matches!(
                        finding.code,
                        Code::ChecksumMode | Code::FactorySecret | Code::IrreversibleWrite
                    )
                });
                request.fields.clear();
                request.context = state.pack();
                let masked = request.secret.clone();
                *exchange = describe(request, command, envelope);
                secrecy::mask(request, &masked);
            });
        }
    }

    fn learn_dialect(&mut self, frame: &mut Frame, exchange: &mut Exchange, envelope: Envelope) {
        if self.settled {
            return;
        }
        let vegas = || Command::named(Protocol::Vegas, exchange.name);
        // Vegas writes its version as X.YY.ZZZ and its date as DD.MM.YY; rmxx1 has a V and dashes.
        let is_vegas = match (exchange.name, envelope.data) {
            ("get_version", [major, b'.', _, _, b'.', _, _, _, _, _, b'.', ..]) => {
                major.is_ascii_digit()
            }
            ("get_dsp_version", data) => data.len() == 8,
            _ => false,
        };
        if status::is_rmxx1_only(envelope.title) {
            self.settle_on(Protocol::Rmxx1);
        } else if is_vegas {
            exchange.command = vegas();
            self.settle_on(Protocol::Vegas);
            frame.protocol = Protocol::Vegas;
        }
    }

    /// Fills in a reply, and gives its layout unless it has none or cannot be trusted.
    fn read_reply(
        &self,
        frame: &mut Frame,
        index: usize,
        exchange: &Exchange,
        envelope: Envelope,
    ) -> Option<&'static Reply> {
        let reader = &self.readers[index];
        let mode = reader
            .state
            .mode
            .or(exchange.command.map(|command| command.mode));
        let failed = envelope.title as i8 == code::SERIAL_ERROR
            || envelope.title != 0 && exchange.effect() == Effect::GuardedWrite;
        if let Some(mode) = mode.filter(|mode| !failed && !mode.accepts(frame.bytes())) {
            damage::Damage::Checksum.raise(frame, mode);
            return None;
        }
        let (Some(command), Some(layout)) = (exchange.command, layout_for(exchange, envelope))
        else {
            frame.status = Some(status(envelope.title));
            message::read_opaque(frame, envelope, false);
            if let Some(command) = exchange
                .command
                .filter(|_| !exchange.doubtful && !exchange.misplaced)
            {
                raise_misfit(frame, command, envelope);
            }
            return None;
        };
        message::read_reply(frame, command, exchange.asked, layout, envelope);
        Some(layout)
    }

    fn heed_status(&mut self, frame: &Frame, exchange: &Exchange, pending: &mut PendingFrames) {
        match frame.status.map(|status| status.code as i8) {
            Some(code::SERIAL_ERROR) => self.serial_error = frame.end,
            Some(code::CRYPTO_NOT_READY) => pending.amend(exchange.n, |request| {
                if !request.has(Code::OutOfOrder) {
                    request.raise(
                        Code::OutOfOrder,
                        Severity::Warning,
                        Access::missing("mutual_authent"),
                    );
                }
            }),
            _ => {}
        }
    }

    fn on_orphan(&mut self, frame: &mut Frame, envelope: Envelope) {
        frame.name = crate::ORPHAN;
        frame.status = Some(status(envelope.title));
        message::read_opaque(frame, envelope, false);
        if envelope.title as i8 == code::SERIAL_ERROR {
            self.serial_error = frame.end;
        }
        let asked = &self.readers[self.addressed];
        let node = |node: Option<u8>| {
            node.map_or("a reader without an address".to_owned(), |node| {
                format!("node {node}")
            })
        };
        let (severity, message) = match asked.open {
            Some(_) => (
                Severity::Warning,
                format!(
                    "expected a reply from {}, but got one from {}",
                    node(asked.node),
                    node(envelope.node)
                ),
            ),
            None if frame.n == 1 => (
                Severity::Note,
                "the capture starts after this reply's request".to_owned(),
            ),
            None => (
                Severity::Warning,
                "expected a request first, but none is waiting for a reply".to_owned(),
            ),
        };
        frame.raise(Code::UnexpectedReply, severity, message);
    }
}

fn layout_for(exchange: &Exchange, envelope: Envelope) -> Option<&'static Reply> {
    exchange
        .command?
        .reply_layout(envelope.title, envelope.data)
}

fn tie(frame: &mut Frame, exchange: &Exchange) {
    frame.name = if exchange.name == Frame::UNFRAMED {
        crate::ORPHAN
    } else {
        exchange.name
    };
    frame.request = Some(exchange.n);
    frame.latency = frame
        .time
        .zip(exchange.end)
        .map(|(start, asked)| start.since(asked));
}

fn raise_misfit(frame: &mut Frame, command: &Command, envelope: Envelope) {
    let len = envelope.data.len();
    let fits = |len: &usize| {
        command
            .replies
            .iter()
            .any(|reply| reply.describes(envelope.title, None, *len))
    };
    let message = match envelope.data.first().filter(|_| fits(&len)) {
        Some(first) => {
            format!("expected a tag type that has {len} data bytes, but got {first:02X}")
        }
        None if (0..28).any(|len| fits(&len)) => {
            format!(
                "expected {} data bytes in a reply to {}, but got {len}",
                in_words((0..28).filter(fits)),
                command.name
            )
        }
        None => format!(
            "expected a reply to {}, but none starts with {:02X}",
            command.name, envelope.title
        ),
    };
    frame.raise(Code::BadLength, Severity::Error, message);
}
