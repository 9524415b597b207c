//! Counting values.

use std::collections::BTreeMap;

/// How often each value occurs.
pub(crate) struct Tally<T> {
    pub(crate) counts: BTreeMap<T, usize>,
    pub(crate) total: usize,
}

impl<T: Ord> FromIterator<T> for Tally<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let (mut counts, mut total) = (BTreeMap::new(), 0);
        for value in values {
            *counts.entry(value).or_default() += 1;
            total += 1;
        }
        Tally { counts, total }
    }
}

impl<T: Ord + Copy> Tally<T> {
    /// The most frequent value and its count; of several, the least.
    pub(crate) fn mode(&self) -> Option<(T, usize)> {
        let mode = self.counts.iter().rev().max_by_key(|(_, count)| **count);
        mode.map(|(value, count)| (*value, *count))
    }

    /// The value that makes up at least this share.
    pub(crate) fn dominant(&self, least: f64) -> Option<T> {
        let (value, count) = self.mode()?;
        (share(count, self.total) >= least).then_some(value)
    }

    pub(crate) fn distinct(&self) -> usize {
        self.counts.len()
    }

    /// The entropy of a value, in bits.
    pub(crate) fn entropy(&self) -> f64 {
        let shares = self.counts.values().map(|count| share(*count, self.total));
        shares.map(|it| -it * it.log2()).sum()
    }
}

/// `part` of `whole`, from 0 to 1; 0 of nothing.
pub(crate) fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// At most `most` of `items`, evenly spread.
pub(crate) fn spread<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> + Clone {
    let count = most.min(items.len());
    (0..count).map(move |index| &items[index * items.len() / count])
}
