//! Follows the conversation on one line, with a state for each reader on it.

mod reply;
mod request;

use std::time::Duration;

use smallvec::SmallVec;
use tagwire_core::{Bytes, Code, Frame, Protocol, Sender, Severity, Time};

use super::damage::Damage;
use super::envelope::{Envelope, Mode};
use super::reader::Reader;
use super::table::{Command, Effect};
use super::{code, scan};
use crate::checkpoint::{Checkpoint, State};
use crate::engine::secrecy::{self, Exposure, Framing, Secrecy};
use crate::engine::{Incomplete, Input, Packet, PendingFrames, ProtocolDissector, Role};

/// The longest pause allowed between two bytes of a frame (manual 3.4).
const CHARACTER_DELAY: Duration = Duration::from_millis(150);

/// What a frame's own bytes tell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FrameInfo {
    damage: Option<Damage>,
    /// The first two bytes as they were meant, if they are whole or familiar.
    header: Option<[u8; 2]>,
    node: Option<u8>,
}

impl FrameInfo {
    /// The rows that it could be a request for, in any dialect and mode.
    fn commands(&self) -> impl Iterator<Item = &'static Command> + use<> {
        let [length, opcode] = self.header.unwrap_or_default();
        let len = Envelope::data_len(length);
        Command::with_opcode(opcode).filter(move |row| len.is_some_and(|len| row.takes(len)))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Binary {
    protocol: Protocol,
    /// Whether the dialect is given or proven; until then it is rmxx1.
    settled: bool,
    readers: SmallVec<[Reader; 1]>,
    /// The reader that the last request went to.
    addressed: usize,
    /// The last request, to know an adapter's echo by.
    last_request: Bytes,
    /// Whether the last frame that was cut out was a request.
    host_spoke_last: bool,
    /// When the reader last reported a serial error, until the next request.
    serial_error: Option<Time>,
    secrecy: Secrecy,
}

impl Binary {
    pub(crate) fn new(protocol: Protocol, fixed: bool) -> Binary {
        Binary {
            protocol,
            settled: fixed || protocol == Protocol::Vegas,
            readers: SmallVec::from_buf([Reader::new(None)]),
            addressed: 0,
            last_request: Default::default(),
            host_spoke_last: false,
            serial_error: None,
            secrecy: Secrecy::new(),
        }
    }

    fn reader_at(&mut self, node: Option<u8>) -> usize {
        self.readers
            .iter()
            .position(|reader| reader.node == node)
            .unwrap_or_else(|| {
                self.readers.push(Reader::new(node));
                self.readers.len() - 1
            })
    }

    /// Takes a valid frame that only `dialect` has as proof.
    fn settle_on(&mut self, dialect: Protocol) {
        if !self.settled {
            (self.protocol, self.settled) = (dialect, true);
        }
    }

    /// Who sent a frame on a wire that carries both directions.
    fn sender_of(&self, info: &FrameInfo) -> Sender {
        let Some(header) = info.header else {
            return Sender::Unknown;
        };
        let is_status =
            header[1] <= 7 || header[1] as i8 >= code::ANTENNA_OVERLOAD && (header[1] as i8) < 0;
        let is_keyboard_info = header[1] & 0x3C == 0 && self.host_spoke_last;
        if !scan::starts_request(&header) && (is_status || is_keyboard_info) {
            Sender::Reader
        } else {
            Sender::Host
        }
    }
}

impl ProtocolDissector for Binary {
    type FrameInfo = FrameInfo;

    fn protocol(&self) -> Protocol {
        self.protocol
    }

    fn scan(&self, input: &Input) -> Result<(usize, FrameInfo), Incomplete> {
        let bytes = &input.bytes[..scan::first_frame(input)?];
        let damage = Damage::of(bytes);
        let header = damage.map_or_else(
            || bytes.first_chunk().copied(),
            |damage| damage.header(bytes),
        );
        let node = (damage.is_none() && bytes[0] >= 0x80).then(|| bytes[bytes.len() - 2]);
        Ok((
            bytes.len(),
            FrameInfo {
                damage,
                header,
                node,
            },
        ))
    }

    fn classify(&mut self, frame: &mut Frame, info: &FrameInfo) -> Role {
        if frame.from == Sender::Unknown {
            frame.from = self.sender_of(info);
        }
        frame.node = info.node;
        let is_open = |row: &Command| row.effect == Effect::PermanentRead || row.lists();
        let role = match frame.from {
            _ if frame.bytes().len() == 1 => Role::Other,
            Sender::Host if info.commands().any(is_open) => Role::OpenRequest,
            Sender::Host => Role::Request,
            Sender::Reader
                if info
                    .header
                    .is_none_or(|header| !scan::starts_request(&header)) =>
            {
                Role::Reply
            }
            _ => Role::Other,
        };
        if role != Role::Other {
            self.host_spoke_last = role != Role::Reply;
        }
        role
    }

    fn fits(request: &FrameInfo, reply: &Packet<FrameInfo>) -> bool {
        let envelope = Envelope::parse(reply.frame.bytes());
        let Some(envelope) = envelope.filter(|_| request.damage.or(reply.info.damage).is_none())
        else {
            return true;
        };
        let answers = |row: &Command| {
            let status = envelope.title as i8;
            let layout = row.reply_layout(envelope.title, envelope.data);
            layout.is_some_and(|layout| {
                !layout.has_status()
                    || status >= code::SERIAL_ERROR
                    || row.failures.contains(&status)
            })
        };
        request.node == envelope.node
            && (request.commands().any(answers) || request.commands().next().is_none())
    }

    fn closes(request: &FrameInfo, reply: &Packet<FrameInfo>) -> bool {
        let is_valid = reply.role == Role::Reply && request.damage.or(reply.info.damage).is_none();
        let envelope =
            Envelope::parse(reply.frame.bytes()).filter(|it| is_valid && it.node == request.node);
        envelope.is_some_and(|Envelope { title, data, .. }| {
            let mut layouts = request
                .commands()
                .filter_map(|row| row.reply_layout(title, data));
            layouts.any(|layout| !layout.is_item())
        })
    }

    fn dissect(
        &mut self,
        Packet {
            mut frame,
            info,
            role,
        }: Packet<FrameInfo>,
        pending: &mut PendingFrames,
    ) {
        check_character_delay(&mut frame);
        frame.protocol = self.protocol;
        match frame.from {
            Sender::Host => self.on_request(&mut frame, info, pending),
            Sender::Reader => self.on_reply(&mut frame, info, pending),
            _ => self.on_noise(&mut frame, info, pending),
        }
        // One inserted byte in 256 leaves a frame that passes, and its true checksum as a stray byte.
        if let Some(open) = self.readers[self.addressed].open
            && frame.from != Sender::Reader
            && frame.bytes().len() == 1
        {
            pending.amend(open.n, |request| {
                secrecy::mask(request, &Envelope::body(request, true))
            });
        }
        let asked = self.exposure_of(&frame);
        self.secrecy.apply::<Envelope>(&mut frame, role, asked);
        pending.add(frame);
    }

    fn lose_track(&mut self) {
        self.secrecy.lose_track();
        for reader in &mut self.readers {
            // The reply may yet come, or that of a request which was lost.
            reader
                .open
                .iter_mut()
                .for_each(|open| (open.secret, open.doubtful) = (true, true));
            reader.state = State::UNKNOWN;
        }
    }

    fn restore(&mut self, checkpoint: &Checkpoint) {
        self.addressed = self.reader_at(checkpoint.node);
        self.readers[self.addressed] = Reader::new(checkpoint.node);
        self.readers[self.addressed].state = checkpoint.state;
        self.serial_error = None;
        self.secrecy = Secrecy::between_exchanges();
    }

    fn checkpoints(&self) -> Vec<Checkpoint> {
        let checkpoint = |reader: &Reader| Checkpoint {
            node: reader.node,
            state: reader.state,
            ..Checkpoint::new(self.protocol)
        };
        self.readers.iter().map(checkpoint).collect()
    }

    fn is_listening(&self) -> bool {
        self.readers[self.addressed]
            .open
            .is_some_and(|open| open.effect() == Effect::PermanentRead)
    }
}

impl Binary {
    /// Bytes on a shared wire that nobody can be said to have sent.
    fn on_noise(&mut self, frame: &mut Frame, info: FrameInfo, pending: &mut PendingFrames) {
        let is_reply = self.readers[self.addressed]
            .open
            .is_some_and(|open| open.listing.is_some())
            || pending.is_waiting();
        match is_reply {
            true => self.on_reply(frame, info, pending),
            false => self.on_request(frame, info, pending),
        }
    }

    /// What the tables say of the exchange that `frame` has opened, if it has opened one.
    fn exposure_of(&self, frame: &Frame) -> Exposure {
        match self.readers[self.addressed]
            .open
            .filter(|it| it.n == frame.n)
        {
            Some(open) if open.command.is_none_or(Command::is_undocumented) => Exposure::Doubtful,
            Some(open) if open.secret => Exposure::Secret,
            _ => Exposure::Public,
        }
    }

    /// The mode whose checksum a damaged frame should have had.
    fn believed_mode(&self) -> Mode {
        self.readers[self.addressed]
            .state
            .mode
            .unwrap_or(Mode::Operating)
    }
}

fn check_character_delay(frame: &mut Frame) {
    let pauses = frame
        .pieces
        .windows(2)
        .filter_map(|pair| Some(pair[1].time?.since(pair[0].time?)));
    if let Some(longest) = pauses
        .max()
        .filter(|longest| *longest > CHARACTER_DELAY + Time::JITTER)
    {
        let message = format!(
            "expected at most 150 ms between the bytes of a frame, but got {} ms",
            longest.as_millis()
        );
        frame.raise(Code::CharDelay, Severity::Warning, message);
    }
}
