//! Taps that are swapped, or of which one receives nothing.

use tagwire_core::{Code, Direction, Role, Sender, Severity};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::{PairedFrame, console, is_orphan};
use crate::format::counted;

/// Fewer frames than this may just be the whole of a short capture.
const ENOUGH: u64 = 3;

#[derive(Clone, Default)]
pub(super) struct Taps {
    swapped: Evidence,
    has_requests: bool,
    has_replies: bool,
    /// True if traffic was left out of the capture, perhaps every exchange that has a reply.
    pub(super) is_cut: bool,
    unanswered: Evidence,
    unasked: Evidence,
    is_one_wire: bool,
    /// True if the host named a tag, which it can only have learnt from a reply.
    host_gets_replies: bool,
}

impl Taps {
    pub(super) fn observe(&mut self, paired: &PairedFrame, is_corrupted_or_echo: bool) {
        let frame = paired.frame;
        if is_corrupted_or_echo {
            self.has_replies |=
                frame.request.is_some() && frame.name != tagwire_spec::names::ORPHAN;
            return;
        }
        self.is_one_wire = frame.recorded_as == Direction::Unknown;
        if !self.is_one_wire && frame.from == frame.recorded_as.opposite().into() {
            self.swapped.add(frame);
        }
        if frame.from == Sender::Host {
            self.has_requests |= paired.is_request;
            self.host_gets_replies |= frame.field("id").is_some();
            if frame.has(Code::NoReply) {
                self.unanswered.add(frame);
            }
            return;
        }
        self.has_replies = true;
        let needs_request = match console(frame) {
            Some(_) => frame.is_echo() || frame.role != Role::Report && frame.status.is_some(),
            None => is_orphan(frame),
        };
        if needs_request && !self.has_requests {
            self.unasked.add(frame);
        }
    }

    pub(super) fn diagnose(&self, out: &mut Vec<Candidate>) {
        if self.swapped.count > 0 {
            let message = format!(
                "Requests were recorded as coming from the reader, and replies from the host, in {}.",
                counted(self.swapped.count, "frame")
            );
            out.push(
                self.swapped
                    .suggests(Cause::SwappedTaps, Severity::Warning, message)
                    .about([]),
            );
        }
        let symptoms = [
            Cause::LinkLost,
            Cause::SilentNode,
            Cause::HostStall,
            Cause::NoReply,
            Cause::UnexpectedReply,
            Cause::OutOfTurn,
            Cause::OutOfOrder,
        ];
        let missing = self.missing_replies().or_else(|| self.missing_requests());
        out.extend(missing.map(|candidate| candidate.explains(&symptoms, u64::MAX)));
    }

    fn missing_replies(&self) -> Option<Candidate> {
        if self.has_replies || self.is_cut || self.unanswered.count < ENOUGH {
            return None;
        }
        let message = format!(
            "The host sent {}, and no reply was captured.",
            counted(self.unanswered.count, "request")
        );
        let diagnose = |cause, message| self.unanswered.suggests(cause, Severity::Error, message);
        Some(match (self.host_gets_replies, self.is_one_wire) {
            (true, _) => diagnose(Cause::OneDirection, format!("{message} It names tags, so it does get replies."))
                .advise("Check the wire and the port of the reader's tap."),
            (false, true) => diagnose(Cause::SilentNode, message),
            (false, false) => diagnose(Cause::OneDirection, message).advise(
                "If the host program works, check the wire and the port of the reader's tap. If it does not, the reader \
                 is silent: check its supply, that TX and RX are crossed, its baud rate and its address.",
            ),
        })
    }

    fn missing_requests(&self) -> Option<Candidate> {
        (!self.has_requests && self.unasked.count >= ENOUGH).then(|| {
            let message = format!("The reader sent {}, and no request was captured.", counted(self.unasked.count, "reply"));
            let candidate = self.unasked.suggests(Cause::OneDirection, Severity::Error, message);
            candidate.advise("Check the wire and the port of the host's tap. Replies do not name their command, so they cannot be decoded alone.")
        })
    }
}
