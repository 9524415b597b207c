//! Where in the script a host is, and how to find that again after an unexpected request.
//!
//! One unexpected request does not tell whether it is extra, changed, or follows a gap. So it is
//! kept as a stray, and the next request that fits the script says which it was.

use std::collections::HashMap;

use tagwire_core::{Code, Frame};

use super::runs::Runs;
use crate::compare::compare_live;
use crate::entry::Entry;
use crate::script::Step;
use crate::{Difference, Rules};

/// How many steps ahead the place is looked for.
const REACH: usize = 1000;

pub(super) struct Place<'a> {
    steps: &'a [Step],
    /// The request of each step but the first.
    requests: Vec<Entry>,
    runs: Runs,
    is_loose: bool,
    /// The step that is awaited.
    pub(super) next: usize,
    /// One past the last step that the host must ask for.
    required: usize,
    /// The last step that was played to each node.
    played: HashMap<Option<u8>, usize>,
    strays: Vec<Entry>,
}

impl<'a> Place<'a> {
    pub(super) fn new(steps: &'a [Step], rules: &Rules) -> Place<'a> {
        let requests = steps.iter().filter_map(|step| step.request.as_ref());
        let mut place = Place {
            requests: requests.map(|it| Entry::new(it, rules)).collect(),
            runs: Runs::new(steps, rules),
            is_loose: rules.is_loose(),
            next: 1,
            required: 1,
            played: HashMap::new(),
            strays: Vec::new(),
            steps,
        };
        let last = (1..steps.len()).rfind(|step| !place.is_optional(*step));
        place.required = last.map_or(1, |last| last + 1);
        place
    }

    fn request(&self, step: usize) -> &Entry {
        &self.requests[step - 1]
    }

    /// A host need not repeat itself as often as recorded, nor make the noise that the line made,
    /// nor ask what the capture holds only half of.
    fn is_optional(&self, index: usize) -> bool {
        let step = &self.steps[index];
        let is_unheard = step.responses.is_empty();
        let is_noise = |it: &Frame| it.has(Code::Unframed) && is_unheard;
        let is_tail =
            |it: &Frame| it.n == 1 && (it.has(Code::Unframed) || it.has(Code::UnknownCommand));
        let has_company = self.steps.len() > 2;
        self.runs.is_repeat(index)
            || has_company
                && step
                    .request
                    .as_ref()
                    .is_some_and(|it| is_noise(it) || is_tail(it))
            || has_company && index + 1 == self.steps.len() && step.cut_at.is_some() && is_unheard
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
    fn upcoming(&self) -> impl Iterator<Item = usize> {
        let steps = self.next..self.steps.len();
        steps.take_while(|&step| step == self.next || self.is_optional(step - 1))
    }

    /// The last step that was played to `node`, if the host may ask for it again.
    pub(super) fn repeatable(&self, node: Option<u8>) -> Option<usize> {
        self.played.get(&node).copied().filter(|_| self.is_loose)
    }

    /// The step that answers `request`, which goes to `node`; `None` if it is a stray.
    pub(super) fn find(&mut self, request: Entry, node: Option<u8>) -> Option<usize> {
        let fits = |step: &usize| self.request(*step).matches(&request);
        let in_turn = self.upcoming().find(fits);
        if let Some(step) = in_turn.or_else(|| self.repeatable(node).filter(fits)) {
            return Some(step);
        }
        let mut ahead = (self.next..self.steps.len()).take(REACH).filter(fits);
        let Some(step) = ahead.find(|step| self.is_borne_out(*step)) else {
            self.strays.push(request);
            return None;
        };
        // The same request twice: the host has gone on if the script does, and else asks again.
        let is_twice = self.strays.last().is_some_and(|last| request.matches(last));
        if is_twice && step + 1 < self.steps.len() && fits(&(step + 1)) {
            return Some(step + 1);
        }
        while self.strays.pop_if(|last| request.matches(last)).is_some() {}
        Some(step)
    }

    /// How many requests in a row have been unexpected.
    pub(super) fn strays(&self) -> usize {
        self.strays.len()
    }

    /// Whether the strays show that the host has got to `step`: it asks again or goes on after
    /// one that fitted there, or they stood in for all that lies between.
    fn is_borne_out(&self, step: usize) -> bool {
        let Some(last) = self.strays.last() else {
            return false;
        };
        let between = (self.next..step).filter(|step| !self.is_optional(*step));
        self.request(step).matches(last)
            || step > self.next && self.request(step - 1).matches(last)
            || between.count() <= self.strays.len()
    }

    /// Moves past `step`, and says how the host differed on the way there.
    pub(super) fn arrive(&mut self, step: usize) -> Vec<Difference> {
        let node = self.steps[step].request.as_ref().and_then(|it| it.node);
        self.played.insert(node, step);
        let differences = self.settle(step.max(self.next));
        self.next = self.next.max(step + 1);
        differences
    }

    /// Accounts for the strays when no further request will explain them.
    pub(super) fn give_up(&mut self) -> Vec<Difference> {
        let Some(last) = self.strays.last() else {
            return Vec::new();
        };
        let mut ahead = (self.next..self.steps.len()).take(REACH);
        let reached = ahead.find(|step| self.request(*step).matches(last));
        let required = (self.next..self.steps.len()).filter(|it| !self.is_optional(*it));
        let changed = (required.zip(&self.strays))
            .take_while(|(step, stray)| self.request(*step).name == stray.name)
            .map(|(step, _)| step)
            .last();
        let end = changed.or(reached).map_or(self.next, |step| step + 1);
        let differences = self.settle(end);
        self.next = end;
        differences
    }

    /// Compares the strays with the requests that were passed over on the way to step `end`.
    fn settle(&mut self, end: usize) -> Vec<Difference> {
        if self.strays.is_empty() && (self.next..end).all(|step| self.is_optional(step)) {
            return Vec::new();
        }
        let passed = (self.next..end).filter(|step| !self.is_optional(*step));
        let passed: Vec<Entry> = passed.map(|step| self.request(step).clone()).collect();
        let mut strays = std::mem::take(&mut self.strays);
        strays.dedup_by(|later, earlier| earlier.matches(later));
        let before = self.steps[self.next - 1].frames().next_back();
        compare_live(&passed, &strays, before.map(|frame| frame.n))
    }
}
