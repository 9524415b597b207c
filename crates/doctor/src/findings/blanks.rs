//! Keeps the filler of a redacted capture from passing for evidence.

use tagwire_core::{Frame, Protocol, Severity};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::counted;

/// The causes that are told by the values of bytes that do not decode.
const OF_GARBAGE: [Cause; 2] = [Cause::WrongBaud, Cause::InvertedLine];

/// How many of a line's bytes did not decode, and how many of those are blanks.
#[derive(Clone, Default)]
pub(super) struct Blanks {
    bytes: u64,
    undecoded: u64,
    undecoded_frames: u64,
    blanks: u64,
    evidence: Evidence,
}

impl Blanks {
    pub(super) fn observe(&mut self, frame: &Frame) {
        let len = frame.bytes().len() as u64;
        self.bytes += len;
        if !frame.is_damaged() && frame.protocol != Protocol::Generic {
            return;
        }
        self.undecoded += len;
        self.undecoded_frames += 1;
        if !frame.blanks.is_empty() {
            self.blanks += frame.blanks.ranges().map(|it| it.len() as u64).sum::<u64>();
            self.evidence.add(frame);
        }
    }

    /// Puts a note in place of the line's `candidates`, if those rest on blanks.
    pub(super) fn discount(&self, candidates: &mut Vec<Candidate>) {
        let is_garbage = candidates.iter().any(|it| OF_GARBAGE.contains(&it.cause()));
        let is_most_of_line = 2 * self.blanks > self.bytes;
        if !(is_most_of_line || is_garbage && 4 * self.blanks > self.undecoded) {
            return self.qualify_noise(candidates);
        }
        candidates.clear();
        let message = format!(
            "Redaction has blanked {} that did not decode, so the line cannot be judged.",
            counted(self.blanks, "byte")
        );
        let note = self
            .evidence
            .suggests(Cause::Unframed, Severity::Note, message);
        candidates.push(
            note.about([])
                .advise("Run the doctor on the original capture."),
        );
    }

    /// Noise is what is left when damage has no pattern, and blanks hide any pattern.
    fn qualify_noise(&self, candidates: &mut Vec<Candidate>) {
        let is_hidden = 2 * self.evidence.count > self.undecoded_frames;
        let noise = candidates
            .iter()
            .position(|it| it.cause() == Cause::NoisyLine);
        let Some(place) = noise.filter(|_| is_hidden) else {
            return;
        };
        let test = "Only the original capture shows which bytes were hit.";
        let noise = (candidates.remove(place))
            .remark("Redaction has blanked most of those frames, so their cause is not certain.")
            .or_else(Cause::DriverEnable, test)
            .or_else(Cause::DuplicateNode, test);
        candidates.insert(place, noise);
    }
}
