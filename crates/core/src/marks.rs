//! Sets of positions within a chunk or a frame.

use std::ops::Range;

use smallvec::SmallVec;

/// Marked positions, kept as sorted ranges that neither touch nor overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Marks(SmallVec<[Range<u32>; 2]>);

impl Marks {
    /// Adds the positions of `range`.
    pub fn mark(&mut self, range: Range<usize>) {
        if range.is_empty() {
            return;
        }
        let (mut start, mut end) = (range.start as u32, range.end as u32);
        let first = self.0.partition_point(|known| known.end < start);
        let last = self.0.partition_point(|known| known.start <= end);
        for joined in self.0.drain(first..last) {
            start = start.min(joined.start);
            end = end.max(joined.end);
        }
        self.0.insert(first, start..end);
    }

    /// Whether nothing is marked.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `position` is marked.
    pub fn contains(&self, position: usize) -> bool {
        self.overlaps(position..position + 1)
    }

    /// Whether any position of `range` is marked.
    pub fn overlaps(&self, range: Range<usize>) -> bool {
        let next = self
            .0
            .partition_point(|known| known.end as usize <= range.start);
        !range.is_empty()
            && self
                .0
                .get(next)
                .is_some_and(|known| (known.start as usize) < range.end)
    }

    /// The marked ranges, in order.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.0
            .iter()
            .map(|range| range.start as usize..range.end as usize)
    }

    /// The marks within `window`, counted from its start.
    pub fn within(&self, window: Range<usize>) -> Marks {
        let mut inside = Marks::default();
        let relative = |position: usize| position.clamp(window.start, window.end) - window.start;
        for range in self.ranges() {
            inside.mark(relative(range.start)..relative(range.end));
        }
        inside
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn touching_and_overlapping_ranges_join() {
        let mut marks = Marks::default();
        for range in [8..10, 0..2, 4..5, 2..4, 9..12, 6..6] {
            marks.mark(range);
        }
        assert_eq!(marks.ranges().collect::<Vec<_>>(), [0..5, 8..12]);
        assert!(marks.contains(4) && !marks.contains(5) && !marks.overlaps(5..8));
        assert_eq!(
            marks.within(3..9).ranges().collect::<Vec<_>>(),
            [0..2, 5..6]
        );
    }
}
