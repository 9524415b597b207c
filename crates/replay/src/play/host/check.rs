//! Compares what the reader said with the capture, and decides what may follow.

use std::time::{Duration, Instant};

use tagwire_core::{Frame, Role, Value};
use tagwire_spec::Risk;

use super::Host;
use crate::compare::compare_live;
use crate::entry::Entry;
use crate::play::expected::{ExpectedReply, is_compared};
use crate::reply::is_unsolicited;
use crate::step::Step;
use crate::{Difference, DifferenceKind};

impl<'a> Host<'a, '_> {
    /// Compares what the reader said with the capture, and says whether to ask the same again.
    pub(super) fn check_responses(
        &mut self,
        step: &'a Step,
        expected: &ExpectedReply<'a>,
        waited: Option<Duration>,
    ) -> bool {
        let line = &mut self.session.line;
        let is_as_recorded = line.pending() == expected.bytes;
        let received = line.frames().iter().map(|received| &received.frame);
        let mut live: Vec<Frame> = received
            .filter(|it| is_compared(it, step))
            .cloned()
            .collect();
        line.take(usize::MAX);
        self.unanswered = match live.is_empty() {
            true => self.unanswered + usize::from(waited.is_some() && !expected.frames.is_empty()),
            false => 0,
        };
        self.note_tag(step, expected, &live);
        let ends_early = self.at + 1 == self.steps.len()
            && (expected.frames.last()).is_some_and(|last| last.role != Role::Prompt);
        live.pop_if(|last| ends_early && last.role == Role::Prompt);
        if step.cut_at.is_some() {
            live.truncate(expected.frames.len());
        }
        self.transcribe(step, (!is_as_recorded).then_some(&live));
        let mut differences = match is_as_recorded {
            true => Vec::new(),
            false => self.differences(self.at, &live),
        };
        if !differences.is_empty() && step.is_harmless() {
            if self.is_still_in_last_run(&live) {
                return true;
            } else if self.skip_to_next_run(&live) {
                differences.clear();
            }
        }
        self.repeating_since = None;
        let waited = waited.filter(|_| step.request.is_some() || !differences.is_empty());
        if let Some(waited) = waited {
            // It may have come while the next request was not yet due.
            let took = self
                .session
                .line
                .last_received
                .saturating_duration_since(self.sent_at);
            if differences.is_empty() && step.cut_at.is_none() && took > waited {
                differences.extend(expected.reply().map(|it| Difference::late(it, took)));
            }
            name_timeout(
                &mut differences,
                &self.entries(&expected.frames),
                live.len(),
                waited,
            );
        }
        if !differences.is_empty() {
            let n = step.frames().next().map(|frame| frame.n);
            self.first_difference = self.first_difference.or(n).or(Some(1));
        }
        match waited {
            Some(_) if !differences.is_empty() => self.report_timeout(expected, &live, differences),
            _ => self.session.differ(differences),
        }
        false
    }

    /// Adds a step with its `live` responses. What cannot be compared stands as it was recorded.
    fn transcribe(&mut self, step: &Step, live: Option<&Vec<Frame>>) {
        let (known, unknown) = step.responses.split_at(step.known_responses().len());
        let is_kept =
            |it: &&Frame| live.is_none() || step.request.is_none() && !is_compared(it, step);
        let kept = step.request.iter().chain(known.iter().filter(is_kept));
        for frame in kept.chain(live.into_iter().flatten()).chain(unknown) {
            (self.session.transcript).push_live(frame, &self.session.options.rules);
        }
    }

    fn entries(&self, frames: &[&Frame]) -> Vec<Entry> {
        let rules = &self.session.options.rules;
        let mut entries: Vec<(bool, Entry)> = (frames.iter())
            .map(|frame| (is_unsolicited(frame), Entry::new(frame, rules)))
            .collect();
        entries
            .dedup_by(|later, earlier| rules.is_loose() && later.0 && earlier.1.matches(&later.1));
        entries.into_iter().map(|(_, entry)| entry).collect()
    }

    /// How `live` differs from the responses of a step.
    fn differences(&self, step: usize, live: &[Frame]) -> Vec<Difference> {
        let expected = ExpectedReply::new(&self.steps[step], &self.session.options.rules);
        let live: Vec<&Frame> = live.iter().collect();
        let after = self.request(step).map(|request| request.n);
        compare_live(&self.entries(&expected.frames), &self.entries(&live), after)
    }

    /// Whether `other` asks what the present step does, and got what this got.
    fn fits(&self, other: usize, live: &[Frame]) -> bool {
        let bytes = |step| self.request(step).map(Frame::bytes);
        bytes(other) == bytes(self.at) && self.differences(other, live).is_empty()
    }

    /// Whether the reader still gives the answer of the run before, and may be asked again.
    fn is_still_in_last_run(&mut self, live: &[Frame]) -> bool {
        let previous = self.runs.previous(self.at).into_iter();
        let mut earlier = previous.flat_map(|it| self.runs.continuations(it));
        earlier.any(|earlier| self.fits(earlier, live))
            && (self.repeating_since.get_or_insert_with(Instant::now)).elapsed()
                < self.session.options.timeout()
    }

    /// Leaves out the rest of a run if the reader already gives the answer of the next.
    fn skip_to_next_run(&mut self, live: &[Frame]) -> bool {
        let runs = &self.runs;
        let next_run = runs.following(self.at).find(|step| !runs.is_repeat(*step));
        let next_run = next_run.filter(|step| self.steps[*step].rate_after.is_none());
        let Some(next_run) = next_run.filter(|it| runs.is_repeat(self.at) && self.fits(*it, live))
        else {
            return false;
        };
        for step in runs.following(self.at).take_while(|step| *step <= next_run) {
            self.skipped[step] = true;
        }
        self.other_tag = None;
        true
    }

    /// Follows which tag is in the field, even if its ID is ignored.
    fn note_tag(&mut self, step: &Step, expected: &ExpectedReply, live: &[Frame]) {
        let id = |frame: &Frame| frame.field("id").cloned();
        let recorded: Vec<Value> = expected.frames.iter().filter_map(|it| id(it)).collect();
        let seen: Vec<Value> = live.iter().filter_map(id).collect();
        if seen.iter().any(|id| !recorded.contains(id)) {
            self.other_tag = step.frames().next().map(|frame| frame.n);
        } else if !seen.is_empty() {
            (self.other_tag, self.session.is_tag_uncertain) = (None, false);
        }
    }

    /// Why `step` may no longer be sent.
    pub(super) fn refusal_reason(&self, step: &Step) -> Option<String> {
        let is_for_good = step.risk == Some(Risk::Irreversible);
        match (self.first_difference, self.other_tag) {
            _ if step.is_harmless() => None,
            (Some(n), _) => Some(format!("the reply to frame {n} differed")),
            (_, Some(n)) if is_for_good => Some(format!("the reply to frame {n} had another id")),
            _ if self.session.is_tag_uncertain => {
                Some("a reply to an earlier capture differed".to_owned())
            }
            _ => None,
        }
    }
}

/// Makes one timeout of the frames at the end of `expected` that never came.
fn name_timeout(
    differences: &mut Vec<Difference>,
    expected: &[Entry],
    received: usize,
    waited: Duration,
) {
    let are_all_missing = differences
        .iter()
        .all(|it| it.kind == DifferenceKind::Missing);
    let absent = expected.get(received..).unwrap_or_default();
    let is_the_end = differences
        .iter()
        .map(|it| it.was.concat())
        .eq(absent.iter().map(Entry::line));
    if !absent.is_empty() && are_all_missing && is_the_end {
        *differences = vec![Difference::timed_out(absent, waited)];
    }
    for difference in differences
        .iter_mut()
        .filter(|it| it.kind == DifferenceKind::Missing)
    {
        difference.kind = DifferenceKind::TimedOut;
    }
}
