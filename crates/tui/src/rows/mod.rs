//! The rows of the list: the frames that the filter picks, with loops folded.
//!
//! Rows have no numbers of their own. Each is found from the number of a frame in it, so that
//! nothing has to be renumbered when a loop opens or old frames go.

mod fold;
mod gaps;
mod set;

use std::collections::{BTreeMap, BTreeSet};

use tagwire_core::filter::Filter;
use tagwire_core::{CaptureInfo, Frame};

pub(crate) use fold::Loop;
use fold::LoopDetector;
use gaps::GapDetector;
pub(crate) use gaps::{Gap, MIN_GAP};
pub(crate) use set::{FrameSet, Way};

/// An expression as it was typed, and parsed.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) text: String,
    pub(crate) filter: Filter,
}

/// A filter's pass over the frames, a few at a time, with the numbers of those that match.
#[derive(Default)]
pub(crate) struct FilterScan {
    /// Without a query, every frame matches.
    pub(crate) query: Option<Query>,
    pub(crate) matches: FrameSet,
    /// The first frame that has not been scanned.
    pub(crate) next: u64,
}

impl FilterScan {
    pub(crate) fn new(query: Option<Query>) -> FilterScan {
        FilterScan {
            query,
            ..FilterScan::default()
        }
    }

    /// Scans `frame`. Returns true if it is new and matches.
    pub(crate) fn scan_frame(&mut self, frame: &Frame, info: &CaptureInfo) -> bool {
        let is_picked = frame.n >= self.next
            && self
                .query
                .as_ref()
                .is_none_or(|query| query.filter.matches(frame, info));
        if is_picked {
            self.matches.insert(frame.n);
        }
        self.next = self.next.max(frame.n + 1);
        is_picked
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Row {
    Frame(u64),
    Loop(Loop),
}

impl Row {
    pub(crate) fn first(self) -> u64 {
        self.edge(Way::Back)
    }

    pub(crate) fn last(self) -> u64 {
        self.edge(Way::Forward)
    }

    pub(crate) fn edge(self, way: Way) -> u64 {
        match (self, way) {
            (Row::Frame(n), _) => n,
            (Row::Loop(found), Way::Back) => found.first,
            (Row::Loop(found), Way::Forward) => found.last,
        }
    }

    pub(crate) fn holds(self, n: u64) -> bool {
        (self.first()..=self.last()).contains(&n)
    }
}

#[derive(Default)]
pub(crate) struct Rows {
    pub(crate) shown: FilterScan,
    /// The shown frames that have a finding or end a gap, and those that have a comment.
    pub(crate) flagged: FrameSet,
    pub(crate) commented: FrameSet,
    /// For a shown frame, the longest gap since the shown frame before it.
    pub(crate) gaps: BTreeMap<u64, Gap>,
    gap_detector: GapDetector,
    /// The longest gap since the last shown frame.
    open_gap: Option<Gap>,
    detector: LoopDetector,
    /// True if no loop is folded.
    pub(crate) is_flat: bool,
    /// The first frames of the loops that the user has opened.
    opened: BTreeSet<u64>,
    /// A frame that the filter hides, but that the user has jumped to.
    pub(crate) unhidden: Option<u64>,
}

impl Rows {
    /// Starts over, with another filter or with the same.
    pub(crate) fn restart(&mut self, query: Option<Query>) {
        *self = Rows {
            shown: FilterScan::new(query),
            is_flat: self.is_flat,
            ..Rows::default()
        };
    }

    pub(crate) fn scan_frame(&mut self, frame: &Frame, info: &CaptureInfo) {
        if frame.n >= self.shown.next {
            self.open_gap = self.open_gap.max(self.gap_detector.push(frame));
        }
        if !self.shown.scan_frame(frame, info) {
            return;
        }
        let gap = self.open_gap.take();
        self.gaps.extend(gap.map(|gap| (frame.n, gap)));
        self.detector
            .push(frame, gap.is_some() || !frame.comments.is_empty());
        if !frame.findings.is_empty() || gap.is_some() {
            self.flagged.insert(frame.n);
        }
        if !frame.comments.is_empty() {
            self.commented.insert(frame.n);
        }
    }

    pub(crate) fn forget_before(&mut self, n: u64) {
        for set in [
            &mut self.shown.matches,
            &mut self.flagged,
            &mut self.commented,
        ] {
            set.remove_range(..n);
        }
        self.gaps = self.gaps.split_off(&n);
        self.detector.forget_before(n);
        self.opened.retain(|first| {
            *first >= n || self.detector.around(n).is_some_and(|it| it.first == *first)
        });
        self.unhidden = self.unhidden.filter(|unhidden| *unhidden >= n);
    }

    /// The loop around frame `n`, open or not.
    pub(crate) fn loop_around(&self, n: u64) -> Option<Loop> {
        self.detector.around(n).filter(|_| !self.is_flat)
    }

    pub(crate) fn set_open(&mut self, found: Loop, is_open: bool) {
        match is_open {
            true => self.opened.insert(found.first),
            false => self.opened.remove(&found.first),
        };
    }

    /// The row that holds frame `n`.
    pub(crate) fn at(&self, n: u64) -> Option<Row> {
        match self.loop_around(n) {
            Some(found) if !self.opened.contains(&found.first) => Some(Row::Loop(found)),
            _ => (self.shown.matches.contains(n) || self.unhidden == Some(n))
                .then_some(Row::Frame(n)),
        }
    }

    /// The row of the nearest frame beyond `n`.
    fn beyond(&self, n: u64, way: Way) -> Option<Row> {
        let unhidden = self.unhidden.filter(|unhidden| match way {
            Way::Back => *unhidden < n,
            Way::Forward => *unhidden > n,
        });
        self.at(way.nearer(way.next_in(&self.shown.matches, n), unhidden)?)
    }

    pub(crate) fn next(&self, row: Row, way: Way) -> Option<Row> {
        self.beyond(row.edge(way), way)
    }

    /// The row of frame `n`, or else the one after it, or else the last.
    pub(crate) fn near(&self, n: u64) -> Option<Row> {
        self.at(n)
            .or_else(|| self.beyond(n, Way::Forward))
            .or_else(|| self.beyond(n, Way::Back))
    }

    /// `row` and those beyond it.
    pub(crate) fn walk(&self, row: Row, way: Way) -> impl Iterator<Item = Row> {
        std::iter::successors(Some(row), move |row| self.next(*row, way))
    }

    /// The row `count` rows away, or the last before that.
    pub(crate) fn step(&self, row: Row, way: Way, count: usize) -> Row {
        self.walk(row, way).take(count + 1).last().unwrap_or(row)
    }

    /// The frame that is shown for `row`. If that is no longer stored, its repeat in a later round
    /// is.
    pub(crate) fn representative(&self, row: Row) -> u64 {
        match row {
            Row::Frame(n) => n,
            Row::Loop(found) if self.shown.matches.contains(found.representative) => {
                found.representative
            }
            Row::Loop(found) => {
                let earlier = std::iter::successors(Some(found.last), |n| {
                    Way::Back.next_in(&self.shown.matches, *n)
                });
                earlier
                    .take(found.frames_after_representative() + 1)
                    .last()
                    .unwrap_or(found.last)
            }
        }
    }
}
