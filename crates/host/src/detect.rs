//! Tells the protocols apart by decoding the same records as each.

use std::fmt;
use std::time::Duration;

use tagwire_core::{
    Chunk, Code, Direction, Frame, LineEvent, Protocol, Record, Role, Sender, Wire,
};
use tagwire_spec::{Description, Framing, FramingHook};

use crate::checkpoint::Checkpoint;
use crate::console::ConsoleSession;
use crate::engine::{DynEngine, Engine, ProtocolDissector, Setup};
use crate::osdp::OsdpSession;
use crate::packet::{PacketSession, Tables};
use crate::state::State;
use crate::unknown::UnknownProtocol;

/// A protocol fits when this share of the bytes lies in its valid frames...
const FITS: f64 = 0.4;
/// ...or this many bytes lie in valid replies to valid requests, which noise never manages.
const ANSWERED_BYTES: usize = 12;
/// No other protocol can do better than this share.
const CERTAIN: f64 = 0.9;
/// A protocol with a weak check must reach that share, and chance must explain it at most once in 2 to this power.
const WEAK_EVIDENCE_BITS: f64 = 64.0;
/// A built-in protocol must do this much better than one that the user has loaded.
const LOADED_MARGIN: f64 = 1.25;
/// The capture's own word on direction stands unless the opposite does this much better.
const SWAPPED_MARGIN: f64 = 2.0;

/// What a capture turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detection {
    /// The protocol; unknown when none fits.
    pub protocol: Protocol,
    /// Whether the capture's directions are the wrong way round. Frames are read the right way.
    pub swapped: bool,
}

impl fmt::Display for Detection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.protocol {
            Protocol::Unknown => out.write_str(
                "no known protocol fits, so the bytes are shown unframed; \
                 check the baud rate and the wiring, or name one with --protocol",
            )?,
            protocol => write!(out, "protocol: {protocol}")?,
        }
        if self.swapped {
            out.write_str(
                "; host and reader are swapped in this capture, and are shown the right way round",
            )?;
        }
        Ok(())
    }
}

/// Starts the engine for a protocol, or for none. Unless `fixed`, it may turn out to be one of its variants.
pub(crate) fn start(
    description: Option<&'static Description>,
    fixed: bool,
    setup: Setup,
) -> Box<dyn DynEngine> {
    match description.map(|it| (it, &it.framing)) {
        Some((description, Framing::Packet(framing)))
            if framing.hook == Some(FramingHook::Osdp) =>
        {
            Engine::start(OsdpSession::new(description, setup.key), setup)
        }
        Some((description, Framing::Packet(framing))) => {
            Engine::start(PacketSession::new(description, framing, fixed), setup)
        }
        Some((description, Framing::Line(syntax))) => {
            Engine::start(ConsoleSession::new(description, syntax), setup)
        }
        None => Engine::start(UnknownProtocol::default(), setup),
    }
}

fn offline(swapped: bool) -> Setup {
    Setup {
        swapped,
        reply_timeout: Duration::MAX,
        frames_before: 0,
        key: None,
    }
}

fn run(engine: &mut dyn DynEngine, records: &[Record]) -> Vec<Frame> {
    let mut frames = Vec::new();
    for (place, record) in (0..).zip(records) {
        engine.push(place, record, &mut frames);
    }
    engine.finish(&mut frames);
    frames
}

/// The frames of one exchange with a reader in `mode`, which has nothing before it.
pub fn dissect_exchange(
    description: &'static Description,
    mode: Option<usize>,
    sent: &[(Direction, &[u8])],
) -> Vec<Frame> {
    fn between_exchanges(
        mut session: impl ProtocolDissector,
        at: Checkpoint,
    ) -> Box<dyn DynEngine> {
        session.restore(&at);
        Engine::start(session, offline(false))
    }
    let at = Checkpoint::new(
        description,
        None,
        State {
            mode,
            ..State::UNKNOWN
        },
    );
    let mut engine = match &description.framing {
        Framing::Packet(framing) if framing.hook == Some(FramingHook::Osdp) => {
            between_exchanges(OsdpSession::new(description, None), at)
        }
        Framing::Packet(framing) => {
            between_exchanges(PacketSession::new(description, framing, true), at)
        }
        Framing::Line(syntax) => between_exchanges(ConsoleSession::new(description, syntax), at),
    };
    let chunk = |(from, bytes): &(Direction, &[u8])| Record::Chunk(Chunk::new(None, *from, bytes));
    run(&mut *engine, &Vec::from_iter(sent.iter().map(chunk)))
}

/// The frame of one whole request, with no conversation before it. If the bytes hold several, the longest.
pub fn dissect_request(description: &'static Description, request: &[u8]) -> Frame {
    let frames = dissect_exchange(description, None, &[(Direction::Host, request)]);
    let nothing = || {
        Frame::new(
            description.protocol,
            Frame::UNFRAMED,
            Sender::Host,
            Wire::bytes(&[]),
        )
    };
    frames
        .into_iter()
        .max_by_key(|frame| frame.bytes().len())
        .unwrap_or_else(nothing)
}

struct Trial {
    description: &'static Description,
    detection: Detection,
    share: f64,
    answered_bytes: usize,
}

impl Trial {
    fn run(
        records: &[Record],
        description: &'static Description,
        fixed: bool,
        swapped: bool,
    ) -> Trial {
        let mut engine = start(Some(description), fixed, offline(swapped));
        let frames = run(&mut *engine, records);
        let is_valid = |frame: &Frame| is_valid(description, frame);
        // A reply, prompt or echo proves nothing when its request is no command.
        let counts = |frame: &&Frame| {
            let before = frames.get(..frame.n as usize).unwrap_or_default();
            let request = match frame.request {
                Some(n) => frames.get(n as usize - 1),
                None if matches!(frame.role, Role::Echo | Role::Loopback) => {
                    before.iter().rfind(|it| it.from == Sender::Host)
                }
                None => None,
            };
            is_valid(frame) && request.is_none_or(is_valid)
        };
        let len = |frame: &Frame| frame.bytes().len();
        let valid = || frames.iter().filter(counts);
        let share = valid().map(len).sum::<usize>() as f64
            / frames.iter().map(len).sum::<usize>().max(1) as f64;
        let evidence = || {
            valid()
                .map(|frame| evidence_bits(description, frame))
                .sum::<f64>()
        };
        // Many devices say `OK`, so such a mark shows a loaded line protocol only beside a line of its own.
        let has_only_marks = !description.is_builtin
            && description.console().is_some()
            && !valid().any(|frame| matches!(frame.role, Role::Request | Role::Report));
        let is_too_weak =
            || has_weak_check(description) && (share < CERTAIN || evidence() < WEAK_EVIDENCE_BITS);
        let is_chance = !fixed && (has_only_marks || is_too_weak());
        Trial {
            description,
            detection: Detection {
                protocol: engine.protocol(),
                swapped,
            },
            share: if is_chance { 0.0 } else { share },
            answered_bytes: valid()
                .filter(|frame| frame.request.is_some() && !is_chance)
                .map(len)
                .sum(),
        }
    }

    fn fits(&self) -> bool {
        self.share >= FITS || self.answered_bytes >= ANSWERED_BYTES
    }
}

fn is_valid(description: &Description, frame: &Frame) -> bool {
    let is_console = description.console().is_some();
    let is_known = match (frame.from, frame.role) {
        (Sender::Host, role) => !frame.has(Code::UnknownCommand) && role != Role::EmptyLine,
        (_, Role::Reply) if frame.request.is_none() => frame
            .status
            .is_some_and(|it| is_console || description.listed_status(None, it.code).is_some()),
        (_, Role::Echo | Role::Loopback) => !is_console || !frame.has(Code::UnexpectedReply),
        _ => true,
    };
    is_known && !frame.is_damaged()
}

/// Whether bytes of another kind would often pass for its frames.
fn has_weak_check(description: &'static Description) -> bool {
    match &description.framing {
        Framing::Packet(framing) => Tables::of(description, framing).has_weak_check,
        Framing::Line(_) => description.commands.iter().all(|it| it.is_report),
    }
}

/// How unlikely it is, in bits, that other bytes pass for this valid frame. Any text has line ends, so they do not count.
fn evidence_bits(description: &'static Description, frame: &Frame) -> f64 {
    /// What it tells that a character is a hex digit, or a certain one of a keyword.
    const BITS_PER_DIGIT: f64 = 2.0;
    const BITS_PER_LETTER: f64 = 5.0;
    match &description.framing {
        Framing::Packet(framing) => framing
            .parse_either(frame.bytes(), frame.recorded_as)
            .map_or(0.0, |envelope| {
                let digits = if envelope.format.encoding == tagwire_spec::Encoding::Hex {
                    2 * envelope.data().len()
                } else {
                    0
                };
                Tables::of(description, framing).redundancy(envelope.format)
                    + BITS_PER_DIGIT * digits as f64
            }),
        Framing::Line(_) => {
            let keyword = description
                .command(frame.name)
                .and_then(|it| it.mnemonics.first())
                .map_or(0, |it| it.len());
            let digits = frame
                .fields
                .iter()
                .find(|it| it.name == "id")
                .map_or(0, |it| it.span.byte_range().len());
            BITS_PER_LETTER * keyword as f64 + BITS_PER_DIGIT * digits as f64
        }
    }
}

fn best_trial(records: &[Record], given: Option<Protocol>) -> Option<Trial> {
    let directed = |record: &Record| matches!(record, Record::Chunk(chunk) if chunk.direction != Direction::Unknown);
    let orders: &[bool] = if records.iter().any(directed) {
        &[false, true]
    } else {
        &[false]
    };
    // A built-in variant is told from its base as the conversation goes on.
    let all = given
        .is_none()
        .then(tagwire_spec::readers)
        .into_iter()
        .flatten();
    let candidates = all
        .filter(|it| !it.is_builtin || it.base.is_none())
        .chain(given.and_then(tagwire_spec::reader));
    let mut best: Option<Trial> = None;
    for (description, &swapped) in
        candidates.flat_map(|it| orders.iter().map(move |swapped| (it, swapped)))
    {
        let trial = Trial::run(records, description, given.is_some(), swapped);
        let margin = |best: &Trial| match swapped && trial.share < CERTAIN {
            true => SWAPPED_MARGIN,
            false if description.is_builtin && !best.description.is_builtin => LOADED_MARGIN,
            false => 1.0,
        };
        if best
            .as_ref()
            .is_none_or(|best| trial.share > best.share * margin(best))
        {
            best = Some(trial);
        }
        if best.as_ref().is_some_and(|best| best.share >= CERTAIN) {
            break;
        }
    }
    best
}

/// What `records` are, if any protocol (or the `given` one) fits them.
pub(crate) fn detect(records: &[Record], given: Option<Protocol>) -> Option<Detection> {
    let stated = records.iter().find_map(|record| match record {
        Record::Event(event) => match &event.kind {
            LineEvent::Checkpoint(text) => Checkpoint::parse(text),
            _ => None,
        },
        Record::Chunk(_) => None,
    });
    match stated {
        Some(Checkpoint {
            description,
            swapped,
            ..
        }) => Some(Detection {
            protocol: given.unwrap_or(description.protocol),
            swapped,
        }),
        None => best_trial(records, given)
            .filter(Trial::fits)
            .map(|trial| trial.detection),
    }
}

/// The share of the bytes, from 0 to 1, that lie in valid frames of the best-fitting protocol.
pub fn evidence(records: &[Record]) -> f64 {
    best_trial(records, None).map_or(0.0, |trial| trial.share)
}
