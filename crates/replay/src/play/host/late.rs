//! Tells a reply that comes after its timeout from the reply to the next request.

use std::time::Instant;

use tagwire_core::Frame;

use super::Host;
use crate::Difference;
use crate::play::expected::{ExpectedReply, is_compared};
use crate::play::line::Stop;
use crate::step::Step;

/// A reply that has timed out, and may yet come.
pub(super) struct Overdue<'a> {
    /// The frame that a difference names.
    frame: &'a Frame,
    asked_at: Instant,
    /// The recorded bytes that have not come, and how many frames they are.
    bytes: Vec<u8>,
    frames: usize,
    /// What is reported if it never does.
    if_lost: Vec<Difference>,
}

impl<'a> Host<'a, '_> {
    /// Reports the `differences` of a step that has timed out. If all that is wrong
    /// is that the `live` frames stop short, that is put off until the next reply.
    pub(super) fn report_timeout(
        &mut self,
        expected: &ExpectedReply<'a>,
        live: &[Frame],
        differences: Vec<Difference>,
    ) {
        let received: Vec<u8> = live.iter().flat_map(Frame::bytes).copied().collect();
        let owed = expected.bytes.strip_prefix(&received[..]);
        match owed.filter(|it| !it.is_empty()).zip(expected.reply()) {
            Some((bytes, frame)) => self.overdue.push(Overdue {
                frame,
                asked_at: self.sent_at,
                bytes: bytes.to_vec(),
                frames: expected.frames.len().saturating_sub(live.len()).max(1),
                if_lost: differences,
            }),
            None => self.session.differ(differences),
        }
    }

    /// Takes an overdue reply off the line if one has come, and says whether it has.
    pub(super) fn take_late_reply(
        &mut self,
        step: &Step,
        expected: &ExpectedReply,
    ) -> Result<bool, Stop> {
        if self.overdue.is_empty() || self.frame_ends(step).is_empty() {
            return Ok(false);
        }
        let line = &self.session.line;
        let (came_at, pending) = (line.last_received, line.pending());
        let is_present_reply = !expected.bytes.is_empty() && pending.starts_with(&expected.bytes);
        let as_recorded = (self.overdue.iter())
            .position(|it| pending.starts_with(&it.bytes) && !is_present_reply);
        let late = match as_recorded {
            Some(index) => Some((index, self.overdue[index].bytes.len())),
            None => self.await_surplus(step, expected)?.map(|len| (0, len)),
        };
        let Some((index, len)) = late else {
            self.give_up_overdue(self.overdue.len());
            return Ok(false);
        };
        self.give_up_overdue(index);
        let overdue = self.overdue.remove(0);
        let took = came_at.saturating_duration_since(overdue.asked_at);
        self.session.differ([Difference::late(overdue.frame, took)]);
        self.session.line.discard(len);
        // The reader could not begin on the present request before now.
        (self.sent_at, self.unanswered) = (self.sent_at.max(came_at), 0);
        Ok(true)
    }

    /// If the reader sends enough for both requests, gives the length of the overdue part. It may
    /// take as long over the second as it would have over the first.
    fn await_surplus(
        &mut self,
        step: &Step,
        expected: &ExpectedReply,
    ) -> Result<Option<usize>, Stop> {
        let (line, overdue) = (&self.session.line, &self.overdue[0]);
        let took = line
            .last_received
            .saturating_duration_since(overdue.asked_at);
        let took = took.min(2 * self.session.options.timeout());
        let (until, frames) = (line.last_received + took + line.idle_time, overdue.frames);
        loop {
            let ends = self.frame_ends(step);
            if ends.len() >= frames + expected.frames.len() {
                return Ok(Some(ends[frames - 1]));
            } else if Instant::now() >= until || !self.session.line.listen(until)? {
                self.free_at = self.free_at.max(until);
                return Ok(None);
            }
        }
    }

    /// Where each frame that is compared ends among the pending bytes.
    fn frame_ends(&mut self, step: &Step) -> Vec<usize> {
        let taken = self.session.line.taken();
        let frames = self.session.line.frames().iter();
        let compared = frames.filter(|it| is_compared(&it.frame, step));
        compared.map(|it| it.end - taken).collect()
    }

    /// Reports the first `count` overdue replies as lost.
    pub(super) fn give_up_overdue(&mut self, count: usize) {
        let lost = self.overdue.drain(..count);
        self.session.differ(lost.flat_map(|it| it.if_lost));
    }
}
