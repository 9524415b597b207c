//! Sums up the frames' findings, one candidate diagnosis for each kind.

mod blanks;

use std::collections::BTreeMap;

use tagwire_core::{Code, Frame, Sender, Severity, Time};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence, error_if};
use crate::format::{counted, percent, share};

/// Rarer losses than this are a warning: hosts retry, and the installation works.
pub(crate) const ERROR_SHARE: f64 = 0.02;
/// This many frames at a recording's start, and at its end, may be paired wrongly.
const START_FRAMES: u64 = 20;
const END_FRAMES: u64 = 4;

#[derive(Clone, Default)]
pub(crate) struct Findings {
    /// By code, and by whether they are on the air.
    kinds: BTreeMap<(Code, bool), Kind>,
    /// On the serial line, and on the air.
    frames: [u64; 2],
    last_frame: u64,
    /// The last reply that may as well have come before its request.
    last_quick_reply: u64,
    blanks: blanks::Blanks,
}

/// The worst findings of one kind.
#[derive(Clone)]
struct Kind {
    severity: Severity,
    /// The first of them, and the frame that has it in words.
    example: String,
    place: String,
    evidence: Evidence,
    last_frame: u64,
    /// How many of them are at the start, and would follow from a reply tied to the wrong request.
    early_mispairings: u64,
}

impl Findings {
    pub(crate) fn observe(&mut self, frame: &Frame) {
        let is_air = frame.protocol.is_air();
        self.frames[usize::from(is_air)] += 1;
        self.last_frame = frame.n;
        self.blanks.observe(frame);
        if frame.latency.is_some_and(|latency| latency <= Time::JITTER) {
            self.last_quick_reply = frame.n;
        }
        for finding in &frame.findings {
            // A host that reads back has done its part, even if the tag has left by then.
            let has_left = finding.code == Code::UnverifiedWrite && frame.has_failed();
            let severity = if has_left {
                Severity::Note
            } else {
                finding.severity
            };
            let first = || Kind {
                severity,
                example: finding.message.clone(),
                place: describe(frame),
                evidence: Evidence::default(),
                last_frame: 0,
                early_mispairings: 0,
            };
            let kind = self
                .kinds
                .entry((finding.code, is_air))
                .or_insert_with(first);
            if severity > kind.severity {
                *kind = first();
            }
            if severity == kind.severity {
                kind.evidence.add(frame);
                kind.last_frame = kind.last_frame.max(frame.n);
                let is_mispaired = matches!(finding.code, Code::NoReply | Code::UnexpectedReply)
                    || finding.code == Code::BadLength && frame.request.is_some();
                kind.early_mispairings += u64::from(is_mispaired && frame.n <= START_FRAMES);
            }
        }
    }

    /// `probes` is how many requests only tried whether a reader has that address, and `cuts` says
    /// whether the recording starts, and ends, within a frame. `out` has the line's other
    /// candidates, and loses those that rest on a redacted capture's blanks.
    pub(crate) fn diagnose(&self, probes: u64, cuts: [bool; 2], out: &mut Vec<Candidate>) {
        for (key @ &(code, is_air), kind) in &self.kinds {
            if !is_air && kind.evidence.count <= self.mispaired(code, kind, cuts) {
                continue;
            }
            let is_scan = code == Code::NoReply && !is_air && kind.evidence.count <= probes;
            let excuse = is_scan.then_some("The host seems to scan the bus for readers.");
            out.extend(Cause::of(code).map(|cause| self.sum_up(cause, *key, kind, excuse)));
        }
        self.blanks.discount(out);
    }

    /// With two taps, only the frames around a reply tell which request it belongs to. How many of
    /// these findings may be due to the recording's lack of them?
    fn mispaired(&self, code: Code, kind: &Kind, [starts_cut, ends_cut]: [bool; 2]) -> u64 {
        let is_last =
            kind.last_frame > START_FRAMES && kind.last_frame + END_FRAMES >= self.last_frame;
        let is_overtaken = code == Code::NoReply
            && is_last
            && (ends_cut || self.last_quick_reply > kind.last_frame);
        u64::from(starts_cut) * kind.early_mispairings + u64::from(is_overtaken)
    }

    fn sum_up(
        &self,
        cause: Cause,
        (code, is_air): (Code, bool),
        kind: &Kind,
        excuse: Option<&str>,
    ) -> Candidate {
        let Kind {
            example,
            place,
            evidence,
            ..
        } = kind;
        let count = evidence.count;
        let share = share(count, self.frames[usize::from(is_air)]);
        let is_loss = code.is_damage() || code == Code::NoReply;
        let severity = match kind.severity {
            _ if excuse.is_some() => Severity::Note,
            // A pickup coil does not receive what the reader does, so this may be its loss alone.
            _ if is_loss && is_air && share < 0.2 => Severity::Note,
            Severity::Error if is_loss => error_if(share >= ERROR_SHARE && !is_air),
            severity => severity,
        };
        let frames = counted(count, if is_air { "air frame" } else { "frame" });
        let message = match count {
            1 => format!("In {place}: {example}."),
            _ => format!(
                "In {frames} ({}), first in {place}: {example}.",
                percent(share)
            ),
        };
        let candidate = evidence.suggests(cause, severity, message);
        match (excuse, code) {
            (Some(excuse), _) => candidate.advise(format!("Nothing to do. {excuse}")),
            (_, Code::WrongKey) if !is_air => candidate.advise("Give the controller and the reader the same base key. To see the encrypted frames, give it with --key or --key-file too."),
            (_, Code::WrongKey) => candidate.advise("Give the installation's key with --key or --key-file to see the enciphered exchanges."),
            (_, Code::LinksDisagree) if severity == Severity::Note => candidate.advise("If this tag is meant to be read, have the host ask for its family."),
            _ if is_air && (is_loss || code == Code::UnknownCommand) => candidate.advise(
                "Move the pickup coil closer to the tag and record again. If the frames stay as they are, \
                 the tag is too far from the antenna, or several tags answer at once.",
            ),
            // The reader drops such a request, and the rest of it starts no frame.
            (_, Code::CharDelay) => candidate.explains(&[Cause::Truncated, Cause::Unframed, Cause::BadLength, Cause::NoReply, Cause::UnexpectedReply, Cause::OutOfTurn], 3 * count),
            (_, Code::OutOfTurn) => candidate.explains(&[Cause::NoReply, Cause::UnexpectedReply, Cause::BadLength], 2 * count),
            (_, Code::ChecksumMode | Code::BlockDelay | Code::UnknownCommand) => candidate.explains(&[Cause::NoReply, Cause::UnexpectedReply], 2 * count),
            // One hole or bad frame leaves pieces, and an exchange without one of its halves.
            (_, Code::LineError | Code::BadChecksum | Code::BadLength | Code::Truncated | Code::Unframed) if !is_air => {
                let pieces = if code == Code::LineError { &[Cause::Truncated, Cause::BadLength, Cause::BadChecksum, Cause::UnknownCommand][..] } else { &[] };
                candidate.explains(pieces, 2 * count).explains(&[Cause::Unframed], 3 * count).explains(&[Cause::NoReply, Cause::UnexpectedReply], count)
            }
            _ => candidate,
        }
    }
}

/// As in "frame 7 (read_page, from the host)".
fn describe(frame: &Frame) -> String {
    match frame.from {
        Sender::Unknown => format!("frame {}", frame.n),
        from if frame.name == Frame::UNFRAMED => format!("frame {} (from the {from})", frame.n),
        from => format!("frame {} ({}, from the {from})", frame.n, frame.name),
    }
}
