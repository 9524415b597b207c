//! Where in the playback a host is, and how to find that again after an unexpected request.
//!
//! One unexpected request does not tell whether it is extra, changed, or follows a gap. So it is
//! kept, and the next request that fits the playback says which it was. If it fits a step that is
//! close ahead, it is answered meanwhile.

use std::collections::HashMap;

use tagwire_core::{Code, Frame};

use super::runs::Runs;
use crate::compare::compare_live;
use crate::entry::Entry;
use crate::step::Step;
use crate::{Difference, Rules};

/// How many steps ahead a match is looked for.
const MAX_LOOKAHEAD: usize = 1000;
/// How many requests a host may skip, and still get a reply to the next at once.
const MAX_SKIPPED: usize = 3;

pub(super) struct Cursor<'a> {
    steps: &'a [Step],
    /// The request of each step but the first.
    requests: Vec<Entry>,
    runs: Runs,
    /// The step that is awaited.
    pub(super) next: usize,
    /// One past the last step that the host must ask for.
    required: usize,
    /// The last step that was played to each node.
    played: HashMap<Option<u8>, usize>,
    unexpected_requests: Vec<Entry>,
    /// The step that the last of them was answered from.
    guessed: Option<usize>,
    /// The last step that was played ahead of the first, to a host that began elsewhere in its round.
    lead_in: Option<usize>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(steps: &'a [Step], rules: &Rules) -> Cursor<'a> {
        let requests = steps.iter().filter_map(|step| step.request.as_ref());
        let mut cursor = Cursor {
            requests: requests.map(|it| Entry::new(it, rules)).collect(),
            runs: Runs::new(steps, rules),

            next: 1,
            required: 1,
            played: HashMap::new(),
            unexpected_requests: Vec::new(),
            guessed: None,
            lead_in: None,
            steps,
        };
        let last = (1..steps.len()).rfind(|step| !cursor.is_optional(*step));
        cursor.required = last.map_or(1, |last| last + 1);
        cursor
    }

    fn request(&self, step: usize) -> &Entry {
        &self.requests[step - 1]
    }

    /// A host need not repeat itself as often as recorded, nor make the noise that the line made,
    /// nor ask what the capture holds only half of.
    fn is_optional(&self, index: usize) -> bool {
        let step = &self.steps[index];
        let is_unanswered = step.responses.is_empty();
        let is_noise = |it: &Frame| it.has(Code::Unframed) && is_unanswered;
        let is_tail =
            |it: &Frame| it.n == 1 && (it.has(Code::Unframed) || it.has(Code::UnknownCommand));
        let has_other_steps = self.steps.len() > 2;
        self.runs.is_repeat(index)
            || has_other_steps
                && step
                    .request
                    .as_ref()
                    .is_some_and(|it| is_noise(it) || is_tail(it))
            || has_other_steps
                && index + 1 == self.steps.len()
                && step.cut_at.is_some()
                && is_unanswered
    }

    /// Whether the host may leave out all that is left.
    pub(super) fn is_satisfied(&self) -> bool {
        self.next >= self.required
    }

    /// The first request that the host has yet to send and may not leave out.
    pub(super) fn awaited(&self) -> Option<&Entry> {
        let step = (self.next..self.required).find(|step| !self.is_optional(*step))?;
        Some(self.request(step))
    }

    /// The steps that may come next: the optional ones, and the first after them.
    pub(super) fn upcoming(&self) -> impl Iterator<Item = usize> {
        let steps = self.next..self.steps.len();
        steps.take_while(|&step| step == self.next || self.is_optional(step - 1))
    }

    /// The steps that the host may ask of `node` again, to go on with a run or a cycle.
    pub(super) fn repeatable(&self, node: Option<u8>) -> impl Iterator<Item = usize> + use<> {
        let last = self
            .played
            .get(&node)
            .map(|step| self.runs.continuations(*step));
        last.into_iter().flatten()
    }

    /// The steps that may come ahead of the first. A capture is cut anywhere in a round of polls, so
    /// a host may finish that round before it makes a whole one.
    fn lead_ins(&self) -> impl Iterator<Item = usize> {
        let is_at_start = self.next == 1 && self.unexpected_requests.is_empty();
        let round = is_at_start.then(|| self.runs.opening_round());
        let is_in_turn = |step: &usize| self.lead_in.is_none_or(|last| *step == last + 1);
        round.into_iter().flatten().filter(is_in_turn)
    }

    /// The step that answers `request`, which goes to `node`; `None` if it is unexpected.
    pub(super) fn find(&mut self, request: Entry, node: Option<u8>) -> Option<usize> {
        let fits = |step: &usize| self.request(*step).matches(&request);
        let in_turn = self.upcoming().find(fits);
        if let Some(step) = in_turn.or_else(|| self.repeatable(node).find(fits)) {
            return Some(step);
        }
        let lead_in = self.lead_ins().find(fits);
        if lead_in.is_some() {
            self.lead_in = lead_in;
            return lead_in;
        }
        let mut ahead = (self.next..self.steps.len())
            .take(MAX_LOOKAHEAD)
            .filter(fits);
        let Some(step) = ahead.find(|step| self.should_resync(*step)) else {
            self.unexpected_requests.push(request);
            return None;
        };
        // The same request twice: the host has gone on if the playback does, and else asks again.
        let is_twice = self
            .unexpected_requests
            .last()
            .is_some_and(|last| request.matches(last));
        if is_twice && step + 1 < self.steps.len() && fits(&(step + 1)) {
            return Some(step + 1);
        }
        while self
            .unexpected_requests
            .pop_if(|last| request.matches(last))
            .is_some()
        {}
        Some(step)
    }

    /// The step that the last unexpected request asks for, if the host has only skipped a few.
    pub(super) fn guess(&mut self) -> Option<usize> {
        let request = self.unexpected_requests.last()?;
        let (mut skipped, start) = (0, self.guessed.map_or(self.next, |step| step + 1));
        let is_close = |step: &usize| {
            let is_close = skipped <= MAX_SKIPPED;
            skipped += usize::from(!self.is_optional(*step));
            is_close
        };
        let mut close = (start..self.steps.len()).take_while(is_close);
        let step = close.find(|step| self.request(*step).matches(request))?;
        self.guessed = Some(step);
        self.guessed
    }

    /// How many requests in a row have been unexpected.
    pub(super) fn unexpected_count(&self) -> usize {
        self.unexpected_requests.len()
    }

    /// Whether to resynchronise at `step`. True if the last unexpected request matches `step` or the
    /// step before it, or if there were at least as many as required steps to skip.
    fn should_resync(&self, step: usize) -> bool {
        let Some(last) = self.unexpected_requests.last() else {
            return false;
        };
        let between = (self.next..step).filter(|step| !self.is_optional(*step));
        self.request(step).matches(last)
            || step > self.next && self.request(step - 1).matches(last)
            || between.count() <= self.unexpected_requests.len()
    }

    /// Moves past `step`, and says how the host differed on the way there.
    pub(super) fn advance_past(&mut self, step: usize) -> Vec<Difference> {
        if self.next == 1 && self.unexpected_requests.is_empty() && self.lead_in == Some(step) {
            return Vec::new();
        }
        let node = self.steps[step].request.as_ref().and_then(|it| it.node);
        self.played.insert(node, step);
        self.guessed = None;
        let differences = self.compare_unexpected(step.max(self.next));
        self.next = self.next.max(step + 1);
        differences
    }

    /// Reports the unexpected requests when no further one will explain them.
    pub(super) fn finish(&mut self) -> Vec<Difference> {
        let Some(last) = self.unexpected_requests.last() else {
            return Vec::new();
        };
        let mut ahead = (self.next..self.steps.len()).take(MAX_LOOKAHEAD);
        let reached = ahead.find(|step| self.request(*step).matches(last));
        let required = (self.next..self.steps.len()).filter(|it| !self.is_optional(*it));
        let changed = (required.zip(&self.unexpected_requests))
            .take_while(|(step, request)| self.request(*step).name == request.name)
            .map(|(step, _)| step)
            .last();
        let end = self
            .guessed
            .or(changed)
            .or(reached)
            .map_or(self.next, |step| step + 1);
        let differences = self.compare_unexpected(end);
        self.next = end;
        differences
    }

    /// Compares the unexpected requests with those that were skipped on the way to step `end`.
    fn compare_unexpected(&mut self, end: usize) -> Vec<Difference> {
        if self.unexpected_requests.is_empty()
            && (self.next..end).all(|step| self.is_optional(step))
        {
            return Vec::new();
        }
        let passed = (self.next..end).filter(|step| !self.is_optional(*step));
        let passed: Vec<Entry> = passed.map(|step| self.request(step).clone()).collect();
        let mut unexpected_requests = std::mem::take(&mut self.unexpected_requests);
        unexpected_requests.dedup_by(|later, earlier| earlier.matches(later));
        let before = self.steps[self.next - 1].frames().next_back();
        compare_live(&passed, &unexpected_requests, before.map(|frame| frame.n))
    }
}
