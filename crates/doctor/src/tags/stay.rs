//! One visit as it is counted, and how steadily the tag was read in it.

use std::time::Duration;

use super::gaps::Stamp;
use crate::format::share;

/// A tag is on its way in, and out, for a part of its visit, but within these times.
const EDGE: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];
/// Even a turntable does not bring a tag back within this time.
const MIN_ABSENCE: Duration = Duration::from_millis(300);
/// How many dropouts near the ends of a visit are kept.
const MOST_NEAR_EDGES: usize = 128;

/// Reads in a row, without a miss.
#[derive(Clone, Copy)]
pub(super) struct Streak {
    pub(super) first: Stamp,
    pub(super) last: Stamp,
    pub(super) reads: u64,
    /// Another reader that read the tag along with this one, and how often.
    pub(super) shared: Option<(u8, u64)>,
}

impl Streak {
    pub(super) fn extend(&mut self, later: &Streak) {
        self.last = later.last;
        self.reads += later.reads;
        self.shared = match (self.shared, later.shared) {
            (Some((node, count)), Some((_, more))) => Some((node, count + more)),
            (one, other) => one.or(other),
        };
    }
}

/// A run of misses, which lies between these times from the visit's start.
#[derive(Clone, Copy)]
struct Dropout {
    from: Duration,
    until: Duration,
    misses: u64,
}

impl Dropout {
    /// How many of its misses lie between `from` and `until`, if they are evenly spaced.
    fn misses_within(&self, from: Duration, until: Duration) -> u64 {
        let (start, length) = (self.from, self.until.saturating_sub(self.from));
        let step = length.as_secs_f64().max(1e-9) / (self.misses + 1) as f64;
        let up_to = |time: Duration| {
            ((time.saturating_sub(start).as_secs_f64() / step) as u64).min(self.misses)
        };
        up_to(until).saturating_sub(up_to(from))
    }
}

/// A visit, which may still grow.
#[derive(Clone)]
pub(super) struct Stay {
    pub(super) reads: Streak,
    counts: ReadStatistics,
    near_edges: Vec<Dropout>,
}

impl Stay {
    pub(super) fn new(reads: Streak) -> Stay {
        Stay {
            reads,
            counts: ReadStatistics::default(),
            near_edges: Vec::new(),
        }
    }

    /// Adds reads that came after so many misses.
    pub(super) fn extend(&mut self, misses: u64, later: &Streak) {
        let Streak { first, last, .. } = self.reads;
        self.reads.extend(later);
        if misses == 0 {
            return;
        }
        let is_short = later
            .first
            .elapsed(last)
            .is_some_and(|it| it <= MIN_ABSENCE);
        self.counts.misses += misses;
        self.counts.dropouts += 1;
        self.counts.short_dropouts += u64::from(misses == 1 || is_short);
        self.counts.squared_misses += (misses as f64).powi(2);
        let (from, until) = (last.since(first), later.first.since(first));
        self.near_edges
            .retain(|it| it.from < EDGE[1] || until.saturating_sub(it.until) < EDGE[1]);
        if self.near_edges.len() < MOST_NEAR_EDGES {
            self.near_edges.push(Dropout {
                from,
                until,
                misses,
            });
        }
    }

    /// The reader that read the tag all along with this one.
    pub(super) fn shared_with(&self) -> Option<u8> {
        let (node, count) = self.reads.shared?;
        (3 * count >= 2 * (self.reads.reads - 1)).then_some(node)
    }

    pub(super) fn statistics(&self) -> ReadStatistics {
        let Streak {
            first, last, reads, ..
        } = self.reads;
        let mut counts = ReadStatistics {
            reads,
            visits: 1,
            dwell: last.elapsed(first).unwrap_or_default(),
            ..self.counts
        };
        let length = last.since(first);
        // A third of a walker's visit, and a fifth of a vehicle's.
        let edge = Duration::from_secs(1).clamp(length / 5, length / 3);
        let edge = edge.clamp(EDGE[0], EDGE[1]);
        if length <= 2 * edge {
            return counts;
        }
        (counts.middle_misses, counts.middle_dropouts) = (counts.misses, counts.dropouts);
        for dropout in &self.near_edges {
            let inside = dropout.misses_within(edge, length - edge);
            counts.middle_misses -= dropout.misses - inside;
            counts.middle_dropouts -= u64::from(inside == 0);
        }
        let middle = (length - 2 * edge).div_duration_f64(length);
        counts.middle_polls = (reads + counts.misses - 1) as f64 * middle;
        counts
    }
}

/// How steadily tags were read in some visits.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ReadStatistics {
    pub(super) reads: u64,
    pub(super) visits: u64,
    pub(super) misses: u64,
    pub(super) dwell: Duration,
    /// The runs of misses.
    pub(super) dropouts: u64,
    /// How many of them were a single poll, or over within [`MIN_ABSENCE`].
    short_dropouts: u64,
    /// The sum of the squares of their lengths.
    squared_misses: f64,
    /// What is left without the edges of each visit.
    middle_polls: f64,
    middle_misses: u64,
    middle_dropouts: u64,
}

impl ReadStatistics {
    /// A healthy tag drops out as it enters the field and as it leaves. A weak one drops out in
    /// the middle too, about as often, and at random.
    pub(super) fn is_weak(&self) -> bool {
        let (misses, middle_misses) = (self.misses as f64, self.middle_misses as f64);
        let inner_polls = (self.reads + self.misses).saturating_sub(2 * self.visits) as f64;
        let middle_rate = middle_misses / self.middle_polls.max(1.0);
        let edge_rate = (misses - middle_misses) / (inner_polls - self.middle_polls).max(1.0);
        let is_frequent = middle_rate >= 0.05 && self.middle_dropouts > 2 * self.visits;
        let is_even = middle_rate >= (edge_rate / 2.0).clamp(0.15, 0.3);
        self.middle_dropouts >= 4 && (is_frequent || is_even) && self.is_random()
    }

    /// Chance makes short gaps most often, and gaps of all lengths. A tag that comes and goes at a
    /// pace makes neither.
    fn is_random(&self) -> bool {
        let mean = self.misses as f64 / self.dropouts as f64;
        let variance = self.squared_misses / self.dropouts as f64 - mean * mean;
        let is_spread = self.dropouts >= 6 && mean >= 3.0 && 4.0 * variance >= mean * (mean - 1.0);
        is_spread || self.short_dropouts >= 2 && 5 * self.short_dropouts >= self.dropouts
    }

    pub(super) fn read_rate(&self) -> f64 {
        share(self.reads, self.reads + self.misses)
    }

    pub(super) fn merge(&mut self, other: &ReadStatistics) {
        self.reads += other.reads;
        self.visits += other.visits;
        self.misses += other.misses;
        self.dwell = self.dwell.saturating_add(other.dwell);
        self.dropouts += other.dropouts;
        self.short_dropouts += other.short_dropouts;
        self.squared_misses += other.squared_misses;
        self.middle_polls += other.middle_polls;
        self.middle_misses += other.middle_misses;
        self.middle_dropouts += other.middle_dropouts;
    }
}
