//! Divides one tag's reads at one reader into visits.
//!
//! Whether a long gap ended a visit depends on how well the tag is read, which later reads show
//! too. So the latest reads are held back, and divided anew whenever somebody asks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tagwire_core::Frame;

use super::gaps::{Gap, GapMeter, Sample, Stamp, longest_dropout};
use super::polls::PollCount;
use super::stay::{ReadStatistics, Stay, Streak};
use crate::diagnosis::Evidence;
use crate::episode::Episode;

/// Reads are held back for this long...
pub(super) const HELD_FOR: Duration = Duration::from_secs(600);
/// ...or until there are so many streaks of them.
const MOST_HELD: usize = 64;
/// A tag that was not read for this long has come anew, however weak it is.
const NEW_ARRIVAL: Duration = Duration::from_secs(3);

/// Nobody gets from one reader to the next within this time.
const AT_ONCE: Duration = Duration::from_millis(600);

/// The sums of some visits at one reader.
#[derive(Clone, Default)]
pub(super) struct Totals {
    /// Of those that no other reader shared.
    pub(super) own: ReadStatistics,
    /// Of the others, by that reader.
    pub(super) shared: BTreeMap<u8, (ReadStatistics, Evidence)>,
}

impl Totals {
    fn add(&mut self, stay: &Stay) {
        let Some(node) = stay.shared_with() else {
            return self.own.merge(&stay.statistics());
        };
        let (statistics, evidence) = self.shared.entry(node).or_default();
        let Streak { first, last, .. } = stay.reads;
        statistics.merge(&stay.statistics());
        let episode = Episode {
            first: first.time,
            last: last.time,
            first_frame: first.frame,
            last_frame: last.frame,
            count: 1,
        };
        evidence.add_episode(episode, None);
    }

    pub(super) fn merge(&mut self, other: &Totals) {
        self.own.merge(&other.own);
        for (node, (statistics, evidence)) in &other.shared {
            let sum = self.shared.entry(*node).or_default();
            sum.0.merge(statistics);
            sum.1.merge(evidence);
        }
    }

    /// Of its own visits, and of those shared with the readers that `counts`.
    pub(super) fn sum(&self, counts: impl Fn(u8) -> bool) -> ReadStatistics {
        let mut sum = self.own;
        let shared = self.shared.iter().filter(|(node, _)| counts(**node));
        shared.for_each(|(_, (statistics, _))| sum.merge(statistics));
        sum
    }
}

#[derive(Clone, Default)]
pub(super) struct Presence {
    pub(super) first: Stamp,
    pub(super) gaps: GapMeter,
    /// The reads that ended a brief run of misses.
    pub(super) dropouts: Evidence,
    /// The visits that are over.
    past: Totals,
    /// The gaps that are no longer held back.
    past_gaps: Sample,
    /// The visit that the first streak in `held` may continue.
    stay: Option<Stay>,
    /// The latest streaks, each with the gap before it.
    held: VecDeque<(Gap, Streak)>,
}

impl Presence {
    /// Takes a read, and says whether the tag has just come. `other` is another reader that read
    /// it since this one last did, and whether it had just come there. Visits that are over go to `ended`.
    pub(super) fn read(
        &mut self,
        frame: &Frame,
        poll_count: Option<PollCount>,
        other: Option<(u8, bool)>,
        ended: &mut Vec<Stay>,
    ) -> bool {
        let (now, before) = (Stamp::of(frame), self.gaps.last);
        let gap = self.gaps.measure(frame, poll_count);
        let is_brief = matches!(gap, Gap::Brief(_));
        let read = Streak {
            first: now,
            last: now,
            reads: 1,
            shared: other
                .and_then(|(node, has_just_come)| (is_brief || has_just_come).then_some((node, 1))),
        };
        if before.is_none() {
            self.first = now;
        }
        if matches!(gap, Gap::Brief(1..)) {
            self.dropouts.add(frame);
        }
        match self.held.back_mut() {
            Some((_, streak)) if gap == Gap::Brief(0) => streak.extend(&read),
            _ => {
                // Most tags come once, so the usual room for four would be wasted.
                self.held.reserve_exact(usize::from(self.held.is_empty()));
                self.held.push_back((gap, read));
            }
        }
        if self.held.len() >= MOST_HELD {
            self.release(MOST_HELD / 2, ended);
        }
        !is_brief && before.is_none_or(|before| now.since(before) >= NEW_ARRIVAL)
    }

    /// If the tag has just come and was read only once, notes that `node` reads it too at `now`.
    /// That is all that a cross-read shows on readers that report a card once.
    pub(super) fn share_arrival(&mut self, node: u8, now: Stamp) -> bool {
        let arrival = self.held.back_mut().filter(|(gap, streak)| {
            !matches!(gap, Gap::Brief(_)) && streak.reads == 1 && now.since(streak.last) <= AT_ONCE
        });
        arrival
            .map(|(_, streak)| streak.shared = Some((node, 1)))
            .is_some()
    }

    /// Decides on the reads that have been held back for long enough at `now`, or on all.
    pub(super) fn settle(&mut self, now: Option<Stamp>, ended: &mut Vec<Stay>) {
        let is_old =
            |(_, streak): &&(Gap, Streak)| now.is_none_or(|now| now.since(streak.last) >= HELD_FOR);
        self.release(self.held.iter().take_while(is_old).count(), ended);
        if self.held.is_empty() {
            self.held = VecDeque::new();
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.held.is_empty()
    }

    /// Decides on the first `count` streaks, and on the gap after them.
    fn release(&mut self, count: usize, ended: &mut Vec<Stay>) {
        if count == 0 {
            return;
        }
        let (longest, known) = (self.longest_dropout(), ended.len());
        for (gap, streak) in self.held.drain(..count) {
            self.past_gaps.add(gap.misses(longest), streak.reads);
            ended.extend(follow(&mut self.stay, gap.misses(longest), &streak));
        }
        self.past_gaps = self.past_gaps.faded();
        let next = self.held.front_mut().map(|(gap, _)| {
            *gap = gap.misses(longest).map_or(Gap::Absence, Gap::Brief);
            *gap
        });
        ended.extend(
            self.stay
                .take_if(|_| next.is_none_or(|it| it == Gap::Absence)),
        );
        ended[known..].iter().for_each(|stay| self.past.add(stay));
    }

    fn longest_dropout(&self) -> u64 {
        longest_dropout(|longest| {
            let mut sample = self.past_gaps;
            for (gap, streak) in &self.held {
                sample.add(gap.misses(longest), streak.reads);
            }
            sample
        })
    }

    /// The visits that are held back, as they would be if the capture ended now.
    pub(super) fn latest(&self) -> Vec<Stay> {
        let (longest, mut stay) = (self.longest_dropout(), self.stay.clone());
        let held = self.held.iter();
        let mut stays: Vec<Stay> = held
            .filter_map(|(gap, streak)| follow(&mut stay, gap.misses(longest), streak))
            .collect();
        stays.extend(stay);
        stays
    }

    /// The sums of all its visits.
    pub(super) fn totals(&self) -> Totals {
        let mut totals = self.past.clone();
        self.latest().iter().for_each(|stay| totals.add(stay));
        totals
    }
}

/// Continues `stay` after so many misses, or else starts the next and gives the last.
fn follow(stay: &mut Option<Stay>, misses: Option<u64>, streak: &Streak) -> Option<Stay> {
    match (stay.as_mut(), misses) {
        (Some(stay), Some(misses)) => {
            stay.extend(misses, streak);
            None
        }
        _ => stay.replace(Stay::new(*streak)),
    }
}
