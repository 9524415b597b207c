//! Pairs the items of two sequences with the fewest edits.
//!
//! Diff libraries know only insertion and deletion. Among equal polls they would turn one changed
//! reply into a deletion here and an insertion at the end of the run, so this search also lets an
//! item be changed into one of its kind. It follows the furthest-reaching path on each diagonal,
//! and so takes time in proportion to the number of edits.

use std::collections::HashMap;
use std::ops::Range;

/// The result is the best possible up to this many edits.
const EXACT_EDITS: usize = 1024;
/// Past that, the search goes on from the furthest point after each so many.
const WINDOW_EDITS: usize = 128;

/// What alignment needs to know of an item.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key {
    /// Equal for equal items.
    pub(crate) content: u64,
    /// Equal for items of which one may be a change of the other; `None` may be one of any.
    pub(crate) kind: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edit {
    /// Equal or changed.
    Pair(usize, usize),
    /// Only in the first.
    Missing(usize),
    /// Only in the second.
    Extra(usize),
}

/// Every item of both sequences once, in order.
pub(crate) fn align(first: &[Key], second: &[Key]) -> Vec<Edit> {
    let mut aligner = Aligner {
        first,
        second,
        edits: Vec::with_capacity(first.len().max(second.len())),
    };
    let end = (first.len(), second.len());
    if aligner.search(0..end.0, 0..end.1, EXACT_EDITS) == end {
        return aligner.edits;
    }
    // Anchors carry the search over a long insertion, but may be there by chance and mislead it.
    let anchors = anchors(first, second);
    let plans = [
        Some(&[][..]),
        Some(&anchors[..]).filter(|it| !it.is_empty()),
    ];
    let follow = |stops: &[(usize, usize)]| {
        aligner.edits.clear();
        let mut at = (0, 0);
        for &stop in stops.iter().chain([&end]) {
            aligner.bridge(at, stop);
            at = stop;
        }
        std::mem::take(&mut aligner.edits)
    };
    let is_same =
        |edit: &&Edit| matches!(**edit, Edit::Pair(x, y) if first[x].content == second[y].content);
    let cost = |edits: &Vec<Edit>| edits.len() - edits.iter().filter(is_same).count();
    plans
        .into_iter()
        .flatten()
        .map(follow)
        .min_by_key(cost)
        .unwrap_or_default()
}

struct Aligner<'a> {
    first: &'a [Key],
    second: &'a [Key],
    edits: Vec<Edit>,
}

/// How far a path got in the first sequence, and by how many diagonals its last edit moved it.
#[derive(Clone, Copy)]
struct Reach {
    end: u32,
    shift: i8,
}

impl Aligner<'_> {
    /// Aligns what lies between two points, however much it differs.
    fn bridge(&mut self, mut at: (usize, usize), to: (usize, usize)) {
        let (first, second) = (&self.first[at.0..to.0], &self.second[at.1..to.1]);
        let from_the_end = first.iter().rev().zip(second.iter().rev());
        let shared = from_the_end
            .take_while(|(a, b)| a.content == b.content)
            .count();
        let end = (to.0 - shared, to.1 - shared);
        while at != end {
            at = self.search(at.0..end.0, at.1..end.1, WINDOW_EDITS);
        }
        let tail = (0..shared).map(|offset| Edit::Pair(end.0 + offset, end.1 + offset));
        self.edits.extend(tail);
    }

    /// Appends the path that gets furthest with at most `most` edits, and gives its end.
    fn search(&mut self, xs: Range<usize>, ys: Range<usize>, most: usize) -> (usize, usize) {
        let (first, second) = (&self.first[xs.clone()], &self.second[ys.clone()]);
        // Row d has diagonals -d to d, where a diagonal is x - y.
        let mut rows: Vec<Vec<Option<Reach>>> = Vec::new();
        let diagonal = loop {
            let edits = rows.len() as isize;
            let row: Vec<_> = (-edits..=edits)
                .map(|diagonal| extend(first, second, rows.last(), diagonal))
                .collect();
            let covered = |(diagonal, reach): (isize, &Option<Reach>)| {
                Some((2 * (*reach)?.end as isize - diagonal, diagonal))
            };
            let best = (-edits..).zip(&row).filter_map(covered).max();
            let (covered, diagonal) = best.unwrap_or_default();
            rows.push(row);
            if covered as usize == first.len() + second.len() || rows.len() > most {
                break diagonal;
            }
        };
        self.trace(&rows, diagonal, (xs.start, ys.start))
    }

    fn trace(
        &mut self,
        rows: &[Vec<Option<Reach>>],
        mut diagonal: isize,
        origin: (usize, usize),
    ) -> (usize, usize) {
        let mut stops = Vec::new();
        for row in rows.iter().rev() {
            let Some(reach) = on_diagonal(row, diagonal) else {
                break;
            };
            stops.push(reach);
            diagonal -= isize::from(reach.shift);
        }
        let (mut x, mut y) = origin;
        for stop in stops.iter().rev() {
            if stop.shift > 0 {
                self.edits.push(Edit::Missing(x));
                x += 1;
            } else if stop.shift < 0 {
                self.edits.push(Edit::Extra(y));
                y += 1;
            }
            while x < origin.0 + stop.end as usize {
                self.edits.push(Edit::Pair(x, y));
                (x, y) = (x + 1, y + 1);
            }
        }
        (x, y)
    }
}

fn on_diagonal(row: &[Option<Reach>], diagonal: isize) -> Option<Reach> {
    *row.get(usize::try_from(diagonal + row.len() as isize / 2).ok()?)?
}

/// The furthest that one more edit than those of `row`, and then equal items, lead on `diagonal`.
fn extend(
    first: &[Key],
    second: &[Key],
    row: Option<&Vec<Option<Reach>>>,
    diagonal: isize,
) -> Option<Reach> {
    let y_of = |x: usize| x.wrapping_add_signed(-diagonal);
    let pair = |x: usize| first.get(x).zip(second.get(y_of(x)));
    let (mut end, shift) = match row {
        None => (0, 0),
        Some(row) => {
            let from = |shift: isize| Some(on_diagonal(row, diagonal - shift)?.end as usize);
            let is_akin = |&x: &usize| {
                pair(x).is_some_and(|(a, b)| a.kind.zip(b.kind).is_none_or(|(a, b)| a == b))
            };
            let extra = from(-1).filter(|&x| y_of(x) <= second.len());
            let missing = from(1).map(|x| x + 1).filter(|&x| x <= first.len());
            let changed = from(0).filter(is_akin).map(|x| x + 1);
            // Of equals the last wins.
            let ways = [(missing, 1), (extra, -1), (changed, 0)].into_iter();
            let ways = ways.filter_map(|(end, shift)| Some((end?, shift)));
            ways.max_by_key(|(end, _)| *end)?
        }
    };
    while pair(end).is_some_and(|(a, b)| a.content == b.content) {
        end += 1;
    }
    let end = end as u32;
    Some(Reach { end, shift })
}

/// The longest chain, in the order of both, of items that occur once in each.
fn anchors(first: &[Key], second: &[Key]) -> Vec<(usize, usize)> {
    let places = |keys: &[Key]| {
        let mut places = HashMap::new();
        for (place, key) in keys.iter().enumerate() {
            let known = places.entry(key.content);
            known.and_modify(|it| *it = None).or_insert(Some(place));
        }
        places
    };
    let (in_first, in_second) = (places(first), places(second));
    let unique = |key: &Key| in_first[&key.content].zip(*in_second.get(&key.content)?);
    let pairs: Vec<(usize, usize)> = first.iter().filter_map(unique).collect();
    // For each length, the chain that ends earliest; for each pair, the one before it.
    let (mut ends, mut before) = (Vec::<usize>::new(), Vec::new());
    for (index, pair) in pairs.iter().enumerate() {
        let length = ends.partition_point(|&end| pairs[end].1 < pair.1);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    let chain = std::iter::successors(ends.last().copied(), |&index| before[index]);
    let mut chain: Vec<_> = chain.map(|index| pairs[index]).collect();
    chain.reverse();
    chain
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Items with the same last digit are of a kind.
    fn keys(items: &[u64]) -> Vec<Key> {
        let key = |&content: &u64| Key {
            content,
            kind: Some(content % 10),
        };
        items.iter().map(key).collect()
    }

    /// Checks that each item is accounted for, and counts the edits.
    fn cost(first: &[u64], second: &[u64]) -> usize {
        let (mut next, mut cost) = ((0, 0), 0);
        for edit in align(&keys(first), &keys(second)) {
            let (x, y) = next;
            next = match edit {
                Edit::Pair(..) => (x + 1, y + 1),
                Edit::Missing(_) => (x + 1, y),
                Edit::Extra(_) => (x, y + 1),
            };
            assert!([Edit::Pair(x, y), Edit::Missing(x), Edit::Extra(y)].contains(&edit));
            let is_pair = edit == Edit::Pair(x, y);
            assert!(!is_pair || first[x] % 10 == second[y] % 10);
            cost += usize::from(!is_pair || first[x] != second[y]);
        }
        assert_eq!(next, (first.len(), second.len()));
        cost
    }

    /// The textbook table.
    fn least_cost(first: &[u64], second: &[u64]) -> usize {
        let mut row: Vec<usize> = (0..=second.len()).collect();
        for (x, a) in first.iter().enumerate() {
            let mut next = vec![x + 1];
            for (y, b) in second.iter().enumerate() {
                let paired = (a % 10 == b % 10).then(|| row[y] + usize::from(a != b));
                next.push((row[y + 1].min(next[y]) + 1).min(paired.unwrap_or(usize::MAX)));
            }
            row = next;
        }
        row[second.len()]
    }

    #[test]
    fn no_alignment_has_fewer_edits() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut sequence = || -> Vec<u64> {
                let items = 0..random.usize(0..12);
                items
                    .map(|_| [1, 1, 11, 21, 2, 12, 3][random.usize(0..7)])
                    .collect()
            };
            let (a, b) = (sequence(), sequence());
            assert_eq!(cost(&a, &b), least_cost(&a, &b), "{a:?} {b:?}");
        }
    }

    #[test]
    fn thousands_of_changes_among_equal_polls_are_one_edit_each() {
        let changed: Vec<u64> = (0..9000).map(|n| if n % 3 == 0 { 11 } else { 1 }).collect();
        assert_eq!(cost(&[1; 9000], &changed), 3000);
    }

    #[test]
    fn an_item_that_has_moved_far_is_no_anchor() {
        let (mut first, mut second) = (vec![1; 3000], vec![11; 3000]);
        (first[0], second[2999]) = (21, 21);
        assert_eq!(cost(&first, &second), 3000);
    }

    #[test]
    fn long_insertions_do_not_spoil_the_rest() {
        let visit = |n: u64| [1, 1, 1, 101 + 10 * n, 2];
        let first: Vec<u64> = (0..600).flat_map(visit).collect();
        let mut second = first.clone();
        second.splice(2000..2000, [1; 1500]);
        second.splice(500..500, [1; 1500]);
        assert_eq!(cost(&first, &second), 3000);
        assert_eq!(cost(&first, &[]), 3000);
    }
}
