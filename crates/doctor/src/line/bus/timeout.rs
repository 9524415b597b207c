//! A host that gives up before the reply comes: how long it waits, and how long it should.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tagwire_core::Severity;

use super::likelihood::{ENOUGH, binomial, median};
use super::shape::Shape;
use super::transaction::Transaction;
use super::transmission::{Request, Stamp};
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{counted, duration, share};

/// How many timings of late replies are kept.
const SAMPLES: usize = 64;
/// How many different requests are followed.
const MOST_REQUESTS: usize = 256;
/// A kind of reply is late if this many seem so, and this share of them...
const FEWEST: u64 = 5;
const MOSTLY: f64 = 0.5;
/// ...which must be this many times the share of the request's other replies.
const RATIO: f64 = 4.0;

/// How long the host waited, and how long until the reply was over, from the request's end.
#[derive(Clone, Default)]
struct Timings(VecDeque<(Duration, Duration)>);

impl Timings {
    fn add(&mut self, request: &Stamp, next: &Stamp, reply: &Stamp) {
        let needed = reply
            .end
            .zip(request.end)
            .map(|(end, start)| end.since(start));
        self.0.truncate(SAMPLES - 1);
        if let Some(timing) = next.pause_after(request).zip(needed) {
            self.0.push_front(timing);
        }
    }
}

/// The replies of one kind to one request. One of them that seems late proves nothing: with two
/// taps the adapters may have crossed it with the next request, and a retry may follow a lost request.
/// But neither of these picks out one kind of reply.
#[derive(Clone, Default)]
struct ReplyKind {
    count: u64,
    seem_late: Evidence,
    timings: Timings,
}

/// The replies to one request: its usual one, and the others, such as those with a tag.
#[derive(Clone, Default)]
struct Outcomes {
    /// The candidate of a Boyer-Moore majority vote, and its lead.
    usual: (u64, u64),
    kinds: [ReplyKind; 2],
}

impl Outcomes {
    fn kind_of(&mut self, signature: u64) -> &mut ReplyKind {
        self.usual = match self.usual {
            (usual, lead) if usual == signature || lead == 0 => (signature, lead + 1),
            (usual, lead) => (usual, lead - 1),
        };
        &mut self.kinds[usize::from(self.usual.0 != signature)]
    }

    /// The kind that seems late far more often than the other.
    fn late_kind(&self) -> Option<&ReplyKind> {
        let [usual, unusual] = &self.kinds;
        let is_late = |(kind, other): &(&ReplyKind, &ReplyKind)| {
            let (late, chance) = (
                kind.seem_late.count,
                share(other.seem_late.count + 1, other.count + 1),
            );
            late >= FEWEST
                && share(late, kind.count) >= MOSTLY.max(RATIO * chance)
                && binomial(late, kind.count, chance) >= 3.0 * ENOUGH
        };
        [(usual, unusual), (unusual, usual)]
            .into_iter()
            .find(is_late)
            .map(|(kind, _)| kind)
    }
}

#[derive(Clone, Default)]
pub(super) struct Timeouts {
    certain: Timings,
    requests: BTreeMap<(Option<u8>, u64), Outcomes>,
    /// Each command's replies, and those that seem late and cost the reader the next request.
    busy: BTreeMap<&'static str, ReplyKind>,
    previous: Stamp,
    /// The request before and its reply, if that was stamped after the next request.
    crossed: Option<(Request, Stamp)>,
    /// A reader of this protocol is slow if it takes longer than this.
    pub(super) slow_reply: Option<Duration>,
}

impl Timeouts {
    pub(super) fn observe(&mut self, transaction: &Transaction) {
        let Transaction { request, stamp, .. } = transaction;
        let previous = std::mem::replace(&mut self.previous, *stamp);
        if let Some((asked, reply)) = self.crossed.take()
            && transaction.is_missed()
            && asked.node == request.node
        {
            let kind = self.busy.entry(asked.name).or_default();
            kind.timings.add(&previous, stamp, &reply);
            kind.seem_late.add_episode(reply.episode(), asked.node);
        }
        let Some((next, next_stamp)) = &transaction.next else {
            return;
        };
        if let Some(answer) = transaction.answer.filter(|_| request.needs_reply) {
            self.busy.entry(request.name).or_default().count += 1;
            let is_crossed = answer.stamp.start > next_stamp.start && !request.is_typed;
            self.crossed = is_crossed.then_some((*request, answer.stamp));
        }
        for incident in &transaction.incidents {
            match incident.shape {
                Shape::Late => self.certain.add(stamp, next_stamp, &incident.stamp),
                // The request that ended the wait is within the garbage.
                Shape::Overlap => self.certain.add(stamp, &incident.stamp, &incident.stamp),
                _ => {}
            }
        }
        // A request that follows up on the reply shows that the host has had it.
        let moves_on = next.node != request.node || next.name == request.name;
        let Some(answer) = transaction
            .answer
            .filter(|_| request.needs_reply && (moves_on || transaction.is_retry))
        else {
            return;
        };
        let key = (request.node, transaction.fingerprint);
        if self.requests.len() >= MOST_REQUESTS && !self.requests.contains_key(&key) {
            return;
        }
        // The reply to a bare poll may differ by a sequence number alone.
        let signature = if request.is_bare {
            answer.len as u64
        } else {
            answer.fingerprint
        };
        let kind = self.requests.entry(key).or_default().kind_of(signature);
        kind.count += 1;
        if transaction.is_retry {
            kind.timings.add(&previous, stamp, &answer.stamp);
        } else if self.crossed.is_some() {
            kind.timings.add(stamp, next_stamp, &answer.stamp);
        } else {
            return;
        }
        kind.seem_late
            .add_episode(answer.stamp.episode(), request.node);
    }

    fn late_kinds(&self) -> impl Iterator<Item = &ReplyKind> {
        let is_busy = |it: &&ReplyKind| {
            it.seem_late.count >= FEWEST && share(it.seem_late.count, it.count) >= MOSTLY
        };
        let kinds = self.requests.values().filter_map(Outcomes::late_kind);
        kinds.chain(self.busy.values().filter(is_busy))
    }

    /// `late` are the replies that were certainly late, if they are a pattern.
    pub(super) fn diagnose(&self, late: Option<&Evidence>) -> Option<Candidate> {
        let seeming = Evidence::sum(self.late_kinds().map(|it| &it.seem_late));
        let (evidence, timings) = match late.filter(|it| it.count >= seeming.count) {
            Some(late) => (late, Vec::from_iter(&self.certain.0)),
            None => (
                &seeming,
                self.late_kinds().flat_map(|it| &it.timings.0).collect(),
            ),
        };
        let seen = format!(
            "The host sent its next request before {} had come.",
            counted(evidence.count, "reply")
        );
        let Some(waited) = median(timings.iter().map(|it| it.0)) else {
            return (evidence.count > 0)
                .then(|| evidence.suggests(Cause::ShortTimeout, Severity::Error, seen));
        };
        // Garbage may run on into later traffic, so the longest tenth is left out.
        let mut needs = Vec::from_iter(timings.iter().map(|it| it.1));
        needs.sort_unstable();
        let needed = needs[needs.len() * 9 / 10];
        let message = format!(
            "{seen} It waits about {}, and these replies are complete after {}.",
            duration(waited),
            duration(needed)
        );
        let timeout = format!(
            "Set the host's timeout to {} ms or more.",
            (needed.as_millis() * 3 / 2).div_ceil(10).max(1) * 10
        );
        let is_slow = |time| self.slow_reply.is_some_and(|limit| time > limit);
        let test = "Time the same command with `tagwire send` directly at the reader: if it is quick there, the delay is on the path.";
        Some(match (is_slow(waited), is_slow(needed)) {
            (true, _) => (evidence.suggests(Cause::SlowReply, Severity::Error, message))
                .or_else(Cause::ShortTimeout, format!("{test} If not: {timeout}")),
            (false, true) => (evidence.suggests(Cause::ShortTimeout, Severity::Error, message))
                .advise(timeout)
                .or_else(Cause::SlowReply, test)
                .explains(&[Cause::SlowReply], evidence.count),
            (false, false) => {
                (evidence.suggests(Cause::ShortTimeout, Severity::Error, message)).advise(timeout)
            }
        })
    }
}
