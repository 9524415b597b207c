//! Tells the protocols apart by decoding the same records as each.

use std::fmt;
use std::time::Duration;

use tagwire_core::{Code, Direction, Frame, LineEvent, Protocol, Record, Sender};

use crate::binary::{self, Binary};
use crate::checkpoint::Checkpoint;
use crate::engine::{DynEngine, Engine, Setup};
use crate::rdm630::Rdm630;
use crate::scotty::Scotty;
use crate::unknown::UnknownProtocol;

/// The protocols that are tried. Vegas is told from rmxx1 as the conversation goes on.
const CANDIDATES: [Protocol; 3] = [Protocol::Rmxx1, Protocol::Scotty, Protocol::Rdm630];
/// A protocol fits when this share of the bytes lies in its valid frames...
const FITS: f64 = 0.4;
/// ...or this many bytes lie in valid replies to valid requests, which noise never manages.
const ANSWERED_BYTES: usize = 12;
/// No other protocol can do better than this share.
const CERTAIN: f64 = 0.9;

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

/// Starts the engine for `protocol`. Unless `fixed`, rmxx1 may turn out to be Vegas.
pub(crate) fn start(protocol: Protocol, fixed: bool, setup: Setup) -> Box<dyn DynEngine> {
    match protocol {
        Protocol::Rmxx1 | Protocol::Vegas => Engine::start(Binary::new(protocol, fixed), setup),
        Protocol::Scotty => Engine::start(Scotty::new(), setup),
        Protocol::Rdm630 => Engine::start(Rdm630, setup),
        _ => Engine::start(UnknownProtocol::default(), setup),
    }
}

struct Trial {
    detection: Detection,
    share: f64,
    answered_bytes: usize,
}

impl Trial {
    fn run(records: &[Record], protocol: Protocol, fixed: bool, swapped: bool) -> Trial {
        let setup = Setup {
            swapped,
            reply_timeout: Duration::MAX,
            frames_before: 0,
        };
        let (mut engine, mut frames) = (start(protocol, fixed, setup), Vec::new());
        for (place, record) in (0..).zip(records) {
            engine.push(place, record, &mut frames);
        }
        engine.finish(&mut frames);

        let bytes = |counts: &dyn Fn(&Frame) -> bool| -> usize {
            frames
                .iter()
                .filter(|frame| counts(frame))
                .map(|frame| frame.bytes().len())
                .sum()
        };
        // A reply, prompt or echo proves nothing when its request is no command.
        let asked = |frame: &Frame| {
            let before = frames.get(..frame.n as usize).unwrap_or_default();
            let request = match frame.request {
                Some(n) => frames.get(n as usize - 1),
                None if frame.name == crate::ECHO => {
                    before.iter().rfind(|it| it.from == Sender::Host)
                }
                None => None,
            };
            request.is_none_or(is_valid)
        };
        Trial {
            detection: Detection {
                protocol: engine.protocol(),
                swapped,
            },
            share: bytes(&|frame| is_valid(frame) && asked(frame)) as f64
                / bytes(&|_| true).max(1) as f64,
            answered_bytes: bytes(&|frame| {
                frame.request.is_some() && is_valid(frame) && asked(frame)
            }),
        }
    }

    fn fits(&self) -> bool {
        self.share >= FITS || self.answered_bytes >= ANSWERED_BYTES
    }
}

fn is_valid(frame: &Frame) -> bool {
    let known = match frame.from {
        Sender::Host => !frame.has(Code::UnknownCommand) && frame.name != crate::scotty::EMPTY_LINE,
        _ if frame.name == crate::ORPHAN => frame
            .status
            .is_some_and(|status| status.meaning != binary::UNLISTED_STATUS),
        _ => {
            frame.name != crate::ECHO
                || frame.protocol != Protocol::Scotty
                || !frame.has(Code::UnexpectedReply)
        }
    };
    known && !frame.is_damaged()
}

fn best_trial(records: &[Record], given: Option<Protocol>) -> Option<Trial> {
    let directed = |record: &Record| matches!(record, Record::Chunk(chunk) if chunk.direction != Direction::Unknown);
    let orders: &[bool] = if records.iter().any(directed) {
        &[false, true]
    } else {
        &[false]
    };
    let candidates = if given.is_some() {
        given.as_slice()
    } else {
        &CANDIDATES
    };
    let mut best: Option<Trial> = None;
    for &protocol in candidates {
        for &swapped in orders {
            let trial = Trial::run(records, protocol, given.is_some(), swapped);
            if trial.share >= CERTAIN {
                return Some(trial);
            }
            // The capture's own word on direction stands unless the evidence is clear.
            let margin = if swapped { 2.0 } else { 1.0 };
            if best
                .as_ref()
                .is_none_or(|best| trial.share > best.share * margin)
            {
                best = Some(trial);
            }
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
    if let Some(Checkpoint {
        protocol, swapped, ..
    }) = stated
    {
        return Some(Detection {
            protocol: given.unwrap_or(protocol),
            swapped,
        });
    }
    best_trial(records, given)
        .filter(Trial::fits)
        .map(|trial| trial.detection)
}

/// The share of the bytes, from 0 to 1, that lie in valid frames of the best-fitting protocol.
pub fn evidence(records: &[Record]) -> f64 {
    best_trial(records, None).map_or(0.0, |trial| trial.share)
}
