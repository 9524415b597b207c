//! A host that polls steadily, sends nothing for a while, and goes on.

use std::time::Duration;

use tagwire_core::Severity;

use super::transaction::Transaction;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{counted, duration};
use crate::{Cause, Episode};

/// A stall is at least this long...
const SHORTEST: Duration = Duration::from_secs(2);
/// ...and this many times the usual pause, which all but one in `RARE` keep to.
const RATIO: u32 = 4;
const RARE: u64 = 50;
/// Before it, the host has repeated this many requests for each reader, and `STEADY` in all.
const STEADY_PER_READER: u64 = 8;
const STEADY: u64 = 30;
/// A host that often pauses for this long keeps to no schedule.
const LEISURELY: Duration = Duration::from_secs(4);
/// A host may well wait this long for a gate or a door.
const LONGEST_DWELL: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub(super) struct Stalls {
    /// How many pauses were below 1 ms, below 2 ms, below 4 ms and so on.
    pauses: [u64; 32],
    /// The repeated requests and the others since the last stall.
    polls: u64,
    others: u64,
    evidence: Evidence,
    /// The time in stalls, and the time outside them.
    stalled: Duration,
    running: Duration,
    shortest: Duration,
    longest: Duration,
    /// How many stalls came when the host had just been given a tag.
    after_tag: u64,
    /// How many ended with the request that was due.
    in_order: u64,
    /// How many transactions ago a reader began to report a tag.
    since_tag: Option<u64>,
}

impl Stalls {
    /// `readers` is how many addresses the host polls.
    pub(super) fn observe(&mut self, transaction: &Transaction, readers: u64) {
        *(if transaction.is_poll {
            &mut self.polls
        } else {
            &mut self.others
        }) += 1;
        // What the host does with a tag is over when it turns to another reader.
        let has_tag = transaction.answer.is_some_and(|it| it.reply.has_tag);
        self.since_tag = if has_tag {
            Some(0)
        } else {
            self.since_tag.map(|it| it + 1)
        };
        let follows_tag = self.since_tag.is_some_and(|it| it <= 8);
        let Some((next, stamp)) = transaction.next else {
            return;
        };
        self.since_tag
            .take_if(|_| next.node != transaction.request.node);
        let Some(length) = stamp.pause_after(&transaction.last) else {
            return;
        };
        self.running = self
            .running
            .saturating_add(stamp.pause_after(&transaction.stamp).unwrap_or_default());
        // A host that waits for a reply or for a tag is not stalled.
        let request = transaction.request;
        let may_wait = request.needs_reply || request.is_ignored || request.waits;
        if transaction.answer.is_none() && may_wait || request.silences {
            return;
        }
        if length >= SHORTEST && length >= RATIO * self.usual() {
            let is_steady = self.polls >= STEADY.max(STEADY_PER_READER * readers).max(self.others);
            // Stalls may follow each other closely once the first is known.
            if is_steady || self.evidence.count > 0 && self.polls >= STEADY {
                self.add(transaction.last.until(&stamp), length);
                self.after_tag += u64::from(follows_tag);
                self.in_order += u64::from(transaction.keeps_order && readers > 2);
            }
            (self.polls, self.others) = (0, 0);
        }
        let bin = u128::BITS - length.as_millis().leading_zeros();
        self.pauses[(bin as usize).min(self.pauses.len() - 1)] += 1;
    }

    /// The pause that is seldom exceeded, rounded up to a power of two.
    fn usual(&self) -> Duration {
        let mut allowed = self.pauses.iter().sum::<u64>() / RARE + self.evidence.count;
        let exceeds = |count: &u64| {
            allowed
                .checked_sub(*count)
                .map(|left| allowed = left)
                .is_none()
        };
        Duration::from_millis(1 << self.pauses.iter().rposition(exceeds).unwrap_or(0))
    }

    fn add(&mut self, episode: Episode, length: Duration) {
        let is_first = self.evidence.count == 0;
        self.shortest = if is_first {
            length
        } else {
            self.shortest.min(length)
        };
        self.longest = self.longest.max(length);
        self.stalled = self.stalled.saturating_add(length);
        self.running = self.running.saturating_sub(length);
        self.evidence.add_episode(episode, None);
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let count = Some(self.evidence.count).filter(|it| *it > 0)?;
        let (longest, usual) = (duration(self.longest), duration(self.usual()));
        let mut message = match count {
            1 => format!("The host sent nothing for {longest}"),
            _ => format!(
                "The host sent nothing {}, for up to {longest}",
                counted(count, "time")
            ),
        } + &format!(", though it seldom pauses for more than {usual}.");
        if self.after_tag == count {
            message += " It had just been given a tag.";
        }
        let is_dwell = self.after_tag == count
            && self.longest <= LONGEST_DWELL.min(self.shortest + self.shortest / 4)
            && (count > 1 || self.longest <= LONGEST_DWELL / 2);
        let is_on_demand = count >= 2 && self.stalled > self.running || self.usual() > LEISURELY;
        let candidate = match is_dwell || is_on_demand {
            true => (self
                .evidence
                .suggests(Cause::HostStall, Severity::Note, message))
            .advise(format!(
                "Nothing to do if the host is meant to pause so. {}",
                Cause::HostStall.advice()
            )),
            false => self
                .evidence
                .suggests(Cause::HostStall, Severity::Warning, message),
        };
        // A recording that pauses seldom resumes at the very request that was due.
        Some(match self.in_order > 0 || self.after_tag == count {
            true => candidate,
            false => candidate.or_else(
                Cause::LinkLost,
                "If the host's log shows requests at that time, its port or the recorder was away.",
            ),
        })
    }
}
