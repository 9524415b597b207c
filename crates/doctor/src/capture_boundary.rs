//! A recording starts and stops at any byte. The frames that this cuts are no fault.

use std::time::Duration;

use tagwire_core::{Code, Direction, Frame, Role, Sender, Severity, StatusClass, Time};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::{PairedFrame, Request, console};

/// A cut spoils at most this many frames at either end...
const MOST_FRAMES: usize = 4;
/// ...with this many bytes.
const MOST_BYTES: usize = 48;
/// The start is over after this many frames, even if none was answered.
const START_FRAMES: u64 = 10;

/// A frame that is held back until it is known whether the recording's edge cut it.
#[derive(Clone)]
pub(crate) struct HeldFrame {
    frame: Frame,
    is_request: bool,
    request: Option<Request>,
    outcome: Option<StatusClass>,
}

impl HeldFrame {
    fn of(paired: &PairedFrame) -> HeldFrame {
        HeldFrame {
            frame: paired.frame.clone(),
            is_request: paired.is_request,
            request: paired.request.cloned(),
            outcome: paired.outcome,
        }
    }

    pub(crate) fn paired(&self) -> PairedFrame<'_> {
        PairedFrame {
            frame: &self.frame,
            is_request: self.is_request,
            request: self.request.as_ref(),
            outcome: self.outcome,
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct CaptureBoundary {
    frames: u64,
    has_started: bool,
    /// How many valid replies have come before that.
    answers: u64,
    starts_within_frame: bool,
    has_valid_frame: bool,
    follows_valid_frame: bool,
    held: Vec<HeldFrame>,
    excused: Evidence,
}

impl CaptureBoundary {
    /// Returns whether it holds a serial frame back, and gives those before it that were no cut.
    pub(crate) fn hold_back(&mut self, paired: &PairedFrame) -> (bool, Vec<HeldFrame>) {
        let frame = paired.frame;
        self.frames += 1;
        let may_be_cut = match self.has_started {
            false => self.may_be_cut_by_start(frame),
            true => self.may_be_cut_by_end(frame),
        };
        let bytes: usize = self.held.iter().map(|held| held.frame.bytes().len()).sum();
        let has_room = self.held.len() < MOST_FRAMES && bytes + frame.bytes().len() <= MOST_BYTES;
        self.follows_valid_frame = !frame.is_damaged();
        self.has_valid_frame |= !frame.is_damaged() && !frame.bytes().is_empty();
        if may_be_cut && has_room {
            self.held.push(HeldFrame::of(paired));
            return (true, Vec::new());
        }
        if !self.has_started {
            self.answers += u64::from(paired.answer().is_some() || paired.id().is_some());
            // After a cut, the first reply may still be paired with the wrong request.
            let is_cut = self.held.iter().any(|held| held.frame.is_damaged());
            if self.answers <= u64::from(is_cut) && self.frames < START_FRAMES {
                return (false, Vec::new());
            }
            (self.has_started, self.starts_within_frame) = (true, is_cut && self.answers > 0);
            let is_excused = |held: &mut HeldFrame| {
                self.answers > 0 || self.has_valid_frame && held.frame.is_damaged()
            };
            self.held
                .extract_if(.., is_excused)
                .for_each(|held| self.excused.add(&held.frame));
        }
        (false, std::mem::take(&mut self.held))
    }

    fn may_be_cut_by_start(&self, frame: &Frame) -> bool {
        let is_cut = self.held.iter().any(|held| held.frame.is_damaged());
        let is_mispaired =
            [Code::NoReply, Code::UnexpectedReply, Code::BadLength].map(|code| frame.has(code));
        if is_cut && is_mispaired.contains(&true) {
            return true;
        }
        if let Some(request) = frame.request {
            // Each of two taps starts on its own, so the other's request may be stamped first.
            let is_early = self.answers == 0
                && frame
                    .latency
                    .is_some_and(|latency| latency < Duration::from_millis(1));
            return is_early && is_fragment(frame)
                || self.held.iter().any(|held| held.frame.n == request);
        }
        let is_tail_of_line = console(frame).is_some_and(|it| !it.is_quiet(frame.bytes()))
            && self.frames <= 2
            && self.answers == 0
            && frame.has(Code::UnknownCommand);
        let is_copy = frame.role == Role::Loopback && console(frame).is_none();
        is_tail_of_line
            || self.answers == 0 && is_fragment(frame)
            || frame.has(Code::UnexpectedReply) && !is_copy
    }

    fn may_be_cut_by_end(&self, frame: &Frame) -> bool {
        let Some(HeldFrame { frame: first, .. }) = self.held.first() else {
            return self.follows_valid_frame && is_unfinished(frame);
        };
        // The other side's last bytes may be stamped later, or be the echo of half a line.
        let is_meanwhile = frame
            .time
            .zip(first.end)
            .is_some_and(|(now, then)| now.since(then) <= Time::JITTER);
        is_unfinished(frame) || frame.from != first.from && (is_meanwhile || frame.is_echo())
    }

    /// Whether the recording starts within a frame, and whether it ends within one.
    pub(crate) fn cuts(&self) -> [bool; 2] {
        [
            self.starts_within_frame,
            self.has_started && !self.held.is_empty(),
        ]
    }

    /// The frames that are held back although a cut does not explain them, if the capture ends here.
    pub(crate) fn unexplained(&self) -> &[HeldFrame] {
        if self.has_started || self.answers > 0 {
            &[]
        } else {
            &self.held
        }
    }

    pub(crate) fn diagnose(&self) -> Option<Candidate> {
        let mut evidence = self.excused.clone();
        let held = &self.held[self.unexplained().len()..];
        held.iter().for_each(|held| evidence.add(&held.frame));
        let edge = match (self.excused.count, self.has_started && !held.is_empty()) {
            (_, false) => "starts",
            (0, true) => "ends",
            _ => "starts and ends",
        };
        let message = format!("The recording {edge} in the middle of an exchange.");
        (evidence.count > 0).then(|| {
            evidence
                .suggests(Cause::Truncated, Severity::Note, message)
                .advise("Nothing to do.")
        })
    }
}

/// Whether the frame is a piece of one, and not a whole one that its sender got wrong.
fn is_fragment(frame: &Frame) -> bool {
    frame.has(Code::Truncated)
        || frame.has(Code::Unframed)
        || frame.has(Code::BadLength) && crate::line::is_corrupted(frame)
}

fn is_unfinished(frame: &Frame) -> bool {
    // Half a typed line has half an echo, from which it cannot be told on one wire.
    let is_half_typed = match frame.from {
        Sender::Host => frame.recorded_as == Direction::Unknown && frame.has(Code::UnknownCommand),
        _ => frame.is_echo() && frame.has(Code::UnexpectedReply),
    };
    is_fragment(frame) || is_half_typed && console(frame).is_some()
}
