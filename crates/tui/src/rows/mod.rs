//! The rows of the list: the frames that the filter picks, with loops folded.
//!
//! Rows have no numbers of their own. Each is found from the number of a frame in it, so that
//! nothing has to be renumbered when a loop opens or old frames go.

mod fold;
mod set;

use std::collections::BTreeSet;

use tagwire_core::filter::Filter;
use tagwire_core::{CaptureInfo, Frame};

use fold::Folder;
pub(crate) use fold::Loop;
pub(crate) use set::{Set, Way};

/// An expression as it was typed, and as it was understood.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) text: String,
    pub(crate) filter: Filter,
}

/// Goes through the frames a few at a time, and keeps the numbers of those that it picks.
#[derive(Default)]
pub(crate) struct Sieve {
    /// Without one, it picks all.
    pub(crate) query: Option<Query>,
    pub(crate) picked: Set,
    /// The first frame that it has not seen.
    pub(crate) next: u64,
}

impl Sieve {
    pub(crate) fn new(query: Option<Query>) -> Sieve {
        Sieve {
            query,
            ..Sieve::default()
        }
    }

    /// Whether `frame` is new to it, and picked.
    pub(crate) fn sift(&mut self, frame: &Frame, info: &CaptureInfo) -> bool {
        let is_picked = frame.n >= self.next
            && self
                .query
                .as_ref()
                .is_none_or(|query| query.filter.matches(frame, info));
        if is_picked {
            self.picked.insert(frame.n);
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
    pub(crate) shown: Sieve,
    /// The shown frames that have a finding, and those that have a comment.
    pub(crate) flagged: Set,
    pub(crate) commented: Set,
    folder: Folder,
    /// Whether no loop is folded.
    pub(crate) is_flat: bool,
    /// The first frames of the loops that the user has opened.
    opened: BTreeSet<u64>,
    /// A frame that the filter hides, but that the user has jumped to.
    pub(crate) guest: Option<u64>,
}

impl Rows {
    /// Starts over, with another filter or with the same.
    pub(crate) fn restart(&mut self, query: Option<Query>) {
        *self = Rows {
            shown: Sieve::new(query),
            is_flat: self.is_flat,
            ..Rows::default()
        };
    }

    pub(crate) fn sift(&mut self, frame: &Frame, info: &CaptureInfo) {
        if !self.shown.sift(frame, info) {
            return;
        }
        self.folder.push(frame);
        if !frame.findings.is_empty() {
            self.flagged.insert(frame.n);
        }
        if !frame.comments.is_empty() {
            self.commented.insert(frame.n);
        }
    }

    pub(crate) fn forget_before(&mut self, n: u64) {
        for set in [
            &mut self.shown.picked,
            &mut self.flagged,
            &mut self.commented,
        ] {
            set.forget_before(n);
        }
        self.folder.forget_before(n);
        self.opened.retain(|first| {
            *first >= n || self.folder.around(n).is_some_and(|it| it.first == *first)
        });
        self.guest = self.guest.filter(|guest| *guest >= n);
    }

    /// The loop around frame `n`, open or not.
    pub(crate) fn loop_around(&self, n: u64) -> Option<Loop> {
        self.folder.around(n).filter(|_| !self.is_flat)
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
            _ => (self.shown.picked.contains(n) || self.guest == Some(n)).then_some(Row::Frame(n)),
        }
    }

    /// The row of the nearest frame beyond `n`.
    fn beyond(&self, n: u64, way: Way) -> Option<Row> {
        let guest = self.guest.filter(|guest| match way {
            Way::Back => *guest < n,
            Way::Forward => *guest > n,
        });
        self.at(way.nearer(self.shown.picked.beyond(n, way), guest)?)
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

    /// The frame that stands for `row`. Where that is gone, its like in a later round does.
    pub(crate) fn face(&self, row: Row) -> u64 {
        match row {
            Row::Frame(n) => n,
            Row::Loop(found) if self.shown.picked.contains(found.telling) => found.telling,
            Row::Loop(found) => {
                let earlier = std::iter::successors(Some(found.last), |n| {
                    self.shown.picked.beyond(*n, Way::Back)
                });
                earlier
                    .take(found.frames_after_telling() + 1)
                    .last()
                    .unwrap_or(found.last)
            }
        }
    }
}
