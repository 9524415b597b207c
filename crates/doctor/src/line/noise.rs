//! Damage that strikes at random: in which direction, and whether steadily or in bursts.

use std::collections::{BTreeMap, VecDeque};

use tagwire_core::{Bytes, Code, Direction, Frame, Protocol, Sender, Severity, StatusClass};
use tagwire_spec::{FrameFormat, PartKind};

use super::bus::{Leftover, lacks_one_byte};
use super::{CONFUSION, DAMAGE, WIRES, wire};
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence, error_if};
use crate::exchange::{PairedFrame, console};
use crate::findings::ERROR_SHARE;
use crate::format::{counted, listed, rate, share};

/// Fewer incidents than this are no pattern.
const ENOUGH: u64 = 3;
/// Any line loses a frame now and then.
const NEGLIGIBLE_SHARE: f64 = 1e-4;
/// The variance of the gaps between incidents over their squared mean is 1 for steady noise.
const BURSTY: f64 = 2.2;
/// Unframed bytes belong to the damage before them, until it is this long.
const LONGEST_INCIDENT: usize = 16;
/// How many of the host's frames are kept to compare the next with.
const REMEMBERED: usize = 8;

#[derive(Clone, Default)]
struct WireState {
    frames: u64,
    /// Damaged frames in a row are one incident, until the other side speaks.
    incidents: Evidence,
    gap: u64,
    squared_gaps: f64,
}

impl WireState {
    /// How unevenly the incidents are spread, if there are enough to tell.
    fn dispersion(&self) -> Option<f64> {
        let gaps = (self.incidents.count + 1) as f64;
        let mean = self.frames as f64 / gaps;
        let squares = self.squared_gaps + (self.gap as f64).powi(2);
        (self.incidents.count >= 6).then(|| squares / gaps / (mean * mean) - 1.0)
    }

    fn describe(&self, direction: &str) -> String {
        let pattern = match self.dispersion() {
            Some(BURSTY..) => ", in bursts",
            Some(_) => ", steadily",
            None => "",
        };
        format!(
            "{} {direction} were damaged{pattern}.",
            rate(self.incidents.count, self.frames, "frame")
        )
    }
}

/// What the reader made of one command's valid requests.
#[derive(Clone, Default)]
struct Acceptance {
    accepted: u64,
    rejected: Evidence,
}

#[derive(Clone, Default)]
pub(super) struct Noise {
    wires: [WireState; 3],
    /// The wire and the length so far of the incident under way.
    incident: Option<(usize, usize)>,
    /// The host's last valid lines, or its last damaged packets.
    recent: VecDeque<Bytes>,
    /// How often the host sent a frame with the same wrong checksum as before.
    repeats: u64,
    /// The format of those frames.
    request_format: Option<&'static FrameFormat>,
    commands: BTreeMap<&'static str, Acceptance>,
}

impl Noise {
    pub(super) fn observe_event(&mut self, frame: &Frame) {
        if matches!(frame.name, "break" | "line_error") {
            self.count(frame, true);
        }
    }

    pub(super) fn observe(&mut self, paired: &PairedFrame, is_corrupted: bool) {
        let frame = paired.frame;
        let is_hit = match frame.protocol {
            Protocol::Unknown => return,
            _ if console(frame).is_some() => is_corrupted || self.is_corrupted_line(paired),
            _ => is_corrupted,
        };
        if frame.from == Sender::Host && frame.has(Code::BadChecksum) {
            self.repeats += u64::from(self.remember(frame.bytes()));
            self.request_format = tagwire_spec::reader(frame.protocol)
                .and_then(|it| it.packets()?.formats_of(Direction::Host).next());
        }
        self.count(frame, is_hit);
        if let Some((request, outcome)) = paired.answer().filter(|(request, _)| !request.is_faulty)
        {
            let acceptance = self.commands.entry(request.exchange.name).or_default();
            match outcome {
                StatusClass::Rejected => acceptance.rejected.add(frame),
                _ => acceptance.accepted += 1,
            }
        }
    }

    /// A line has no checksum, but a bad one that is one bit or byte from a good one was not typed so.
    fn is_corrupted_line(&mut self, paired: &PairedFrame) -> bool {
        let frame = paired.frame;
        if !paired.is_request {
            return frame.is_echo() && frame.has(Code::UnexpectedReply);
        }
        if !frame.is_damaged() && !frame.has(Code::UnknownCommand) {
            self.remember(frame.bytes());
            return false;
        }
        let flips = |line: &Bytes| {
            line.iter()
                .zip(frame.bytes())
                .map(|(a, b)| (a ^ b).count_ones())
                .sum::<u32>()
        };
        self.recent.iter().any(|line| {
            line.len() <= frame.bytes().len() && flips(line) == 1
                || lacks_one_byte(frame.bytes(), line)
                || lacks_one_byte(line, frame.bytes())
        })
    }

    /// Returns whether the bytes were known already.
    fn remember(&mut self, bytes: &[u8]) -> bool {
        let is_known = self.recent.iter().any(|known| known[..] == *bytes);
        if !is_known {
            self.recent.truncate(REMEMBERED - 1);
            self.recent.push_front(Bytes::from_slice(bytes));
        }
        is_known
    }

    fn count(&mut self, frame: &Frame, is_hit: bool) {
        let (index, len) = (wire(frame), frame.bytes().len());
        let wire = &mut self.wires[index];
        let earlier = self.incident.filter(|(wire, len)| {
            *wire == index && *len < LONGEST_INCIDENT && frame.has(Code::Unframed)
        });
        self.incident = is_hit.then(|| (index, len + earlier.map_or(0, |(_, len)| len)));
        if is_hit && earlier.is_some() {
            return;
        }
        wire.frames += 1;
        wire.gap += 1;
        if is_hit {
            wire.squared_gaps += (std::mem::take(&mut wire.gap) as f64).powi(2);
            wire.incidents.add(frame);
        }
    }

    /// `leftover` is the damage that no fault of the bus accounts for.
    pub(super) fn diagnose(&self, leftover: Leftover, out: &mut Vec<Candidate>) {
        out.extend(self.unsupported());
        let damaged = Evidence::sum(self.wires.iter().map(|wire| &wire.incidents));
        if leftover.evidence.is_none()
            && self.repeats >= 2
            && 10 * self.repeats >= 6 * damaged.count
        {
            let message = format!(
                "The host sent the same wrong checksum again and again, in {}.",
                counted(damaged.count, "frame")
            );
            let candidate = damaged
                .suggests(Cause::BadChecksum, Severity::Error, message)
                .explains(DAMAGE, damaged.count);
            let rule = self
                .request_format
                .and_then(checksum_rule)
                .unwrap_or_default();
            return out
                .push(candidate.advise(format!("This is a bug in the host, not noise.{rule}")));
        }
        out.extend(self.noise(damaged, leftover));
    }

    fn noise(&self, damaged: Evidence, leftover: Leftover) -> Option<Candidate> {
        let left = leftover.evidence.as_ref().map(|it| it.count);
        let mut evidence = leftover.evidence.unwrap_or(damaged);
        let supported = || {
            self.commands
                .values()
                .filter(|command| command.accepted > 0)
        };
        let rejected = Evidence::sum(supported().map(|command| &command.rejected));
        let asked = rejected.count + supported().map(|command| command.accepted).sum::<u64>();
        evidence.merge(&rejected);
        if evidence.count < ENOUGH {
            return None;
        }
        let hit = || {
            self.wires
                .iter()
                .zip(WIRES)
                .filter(|(wire, _)| wire.incidents.count > 0 && left.is_none())
        };
        let mut sentences: Vec<String> = hit()
            .map(|(wire, direction)| wire.describe(direction))
            .collect();
        let part = left
            .filter(|it| *it > 0)
            .map(|it| rate(it, leftover.transmissions, "frame"));
        sentences.extend(part.map(|part| format!("{part} were damaged at random.")));
        sentences.extend(leftover.place);
        if rejected.count > 0 {
            sentences.push(format!(
                "The reader rejected {} that were valid at the tap.",
                rate(rejected.count, asked, "request")
            ));
        }
        let shares = hit().map(|(wire, _)| share(wire.incidents.count, wire.frames));
        let shares = shares.chain(left.map(|it| share(it, leftover.transmissions)));
        let severity = match shares.fold(share(rejected.count, asked), f64::max) {
            ..NEGLIGIBLE_SHARE => Severity::Note,
            worst => error_if(worst >= ERROR_SHARE),
        };
        let hint = if !leftover.nodes.is_empty() {
            "Look first at the cable to that reader: a long stub, a loose wire or a missing ground. "
        } else if hit().any(|(wire, _)| wire.dispersion() >= Some(BURSTY)) {
            "Bursts come from something that switches: see what starts at those times. "
        } else if 2 * rejected.count > evidence.count {
            "The damage happens between the tap and the reader. "
        } else {
            ""
        };
        let candidate = evidence.suggests(Cause::NoisyLine, severity, sentences.join(" "));
        let candidate = candidate.advise(format!("{hint}{}", Cause::NoisyLine.advice()));
        let candidate = match leftover.rival {
            Some((cause, test)) => candidate.or_else(cause, test),
            None => candidate,
        };
        Some(
            candidate
                .about(leftover.nodes)
                .explains(DAMAGE, 3 * evidence.count)
                .explains(CONFUSION, evidence.count.div_ceil(2)),
        )
    }

    /// Commands that the manual has, but that this reader rejects every time.
    fn unsupported(&self) -> Option<Candidate> {
        let never = || {
            self.commands
                .iter()
                .filter(|(_, command)| command.accepted == 0)
        };
        let evidence = Evidence::sum(never().map(|(_, command)| &command.rejected));
        (evidence.count > 0).then(|| {
            let names = listed(never().map(|(name, _)| (*name).to_owned()));
            let message = format!(
                "The reader never accepted {names}: it rejected {}.",
                counted(evidence.count, "valid request")
            );
            // A host may try a command once, to learn what reader it has.
            let severity = if evidence.count < ENOUGH {
                Severity::Note
            } else {
                Severity::Warning
            };
            evidence.suggests(Cause::UnknownCommand, severity, message)
        })
    }
}

/// How the checksum is computed after power-up, as a sentence that follows another.
fn checksum_rule(format: &FrameFormat) -> Option<String> {
    let check = format.check.as_ref()?;
    let covers_all =
        check.uncovered == (0, check.from_end) && format.part(PartKind::Length).is_some();
    let extent = if covers_all {
        "all bytes before it, the length included"
    } else {
        "the parts that the description names"
    };
    Some(format!(
        " The checksum is the {:?} of {extent}.",
        check.algorithms.first()?
    ))
}
