//! Starts the session that reads a protocol, and runs it over a few records.

use std::time::Duration;

use tagwire_core::{Chunk, Direction, Frame, Protocol, Record, Sender, Wire};
use tagwire_spec::{Description, Framing, FramingHook};

use crate::checkpoint::Checkpoint;
use crate::console::ConsoleSession;
use crate::engine::{DynEngine, Engine, ProtocolDissector, Setup};
use crate::generic::GenericSession;
use crate::osdp::OsdpSession;
use crate::packet::PacketSession;
use crate::state::State;
use crate::unknown::UnknownProtocol;

/// Starts the engine for a protocol, or for none. Unless `fixed`, it may turn out to be one of its variants.
pub(crate) fn start(protocol: Protocol, fixed: bool, setup: Setup) -> Box<dyn DynEngine> {
    match tagwire_spec::reader(protocol) {
        Some(description) => start_described(description, fixed, None, setup),
        None if protocol == Protocol::Generic => {
            Engine::start(GenericSession::new(setup.reply_timeout), setup)
        }
        None => Engine::start(UnknownProtocol::default(), setup),
    }
}

fn start_described(
    description: &'static Description,
    fixed: bool,
    at: Option<&Checkpoint>,
    setup: Setup,
) -> Box<dyn DynEngine> {
    fn engine(
        mut session: impl ProtocolDissector,
        at: Option<&Checkpoint>,
        setup: Setup,
    ) -> Box<dyn DynEngine> {
        if let Some(at) = at {
            session.restore(at);
        }
        Engine::start(session, setup)
    }
    match &description.framing {
        Framing::Packet(framing) if framing.hook == Some(FramingHook::Osdp) => {
            engine(OsdpSession::new(description, setup.key), at, setup)
        }
        Framing::Packet(framing) => {
            let mut session = PacketSession::new(description, framing, fixed);
            session.is_trial = setup.is_trial;
            engine(session, at, setup)
        }
        Framing::Line(syntax) => engine(ConsoleSession::new(description, syntax), at, setup),
    }
}

/// For records whose replies are never late.
pub(crate) fn offline(swapped: bool) -> Setup {
    Setup {
        swapped,
        reply_timeout: Duration::MAX,
        frames_before: 0,
        key: None,
        is_trial: false,
    }
}

/// All frames of `records`.
pub(crate) fn run(engine: &mut dyn DynEngine, records: &[Record]) -> Vec<Frame> {
    let mut frames = Vec::new();
    for (place, record) in (0..).zip(records) {
        engine.push(place, record, &mut frames);
    }
    engine.finish(&mut frames);
    frames
}

/// The frames of `records` by `description`, which need not be loaded.
pub fn dissect_as(description: &'static Description, records: &[Record]) -> Vec<Frame> {
    run(
        &mut *start_described(description, true, None, offline(false)),
        records,
    )
}

/// The messages of `records`, whatever their protocol.
pub(crate) fn dissect_generic(records: &[Record]) -> Vec<Frame> {
    run(
        &mut *start(Protocol::Generic, true, offline(false)),
        records,
    )
}

/// The frames of one exchange with a reader in `mode`, which has nothing before it.
pub fn dissect_exchange(
    description: &'static Description,
    mode: Option<usize>,
    sent: &[(Direction, &[u8])],
) -> Vec<Frame> {
    let state = State {
        mode,
        ..State::UNKNOWN
    };
    let at = Checkpoint::new(description, None, state);
    let mut engine = start_described(description, true, Some(&at), offline(false));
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
