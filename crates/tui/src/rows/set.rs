//! A set of frame numbers, at a bit each.

use std::collections::VecDeque;

/// Which way to look.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    Back,
    Forward,
}

impl Way {
    pub(crate) fn opposite(self) -> Way {
        match self {
            Way::Back => Way::Forward,
            Way::Forward => Way::Back,
        }
    }

    /// The one of two numbers that is met first.
    pub(crate) fn nearer(self, a: Option<u64>, b: Option<u64>) -> Option<u64> {
        let both = a.into_iter().chain(b);
        match self {
            Way::Back => both.max(),
            Way::Forward => both.min(),
        }
    }
}

/// Numbers are added in rising order, and forgotten from the lowest.
#[derive(Clone, Default)]
pub(crate) struct FrameSet {
    /// How many words of 64 numbers lie before `words`.
    skipped: u64,
    words: VecDeque<u64>,
    len: u64,
}

impl FrameSet {
    pub(crate) fn insert(&mut self, n: u64) {
        if self.words.is_empty() {
            self.skipped = n / 64;
        }
        let place = (n / 64 - self.skipped) as usize;
        self.words.resize(place + 1, 0);
        self.words[place] |= 1 << (n % 64);
        self.len += 1;
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn contains(&self, n: u64) -> bool {
        self.word(n / 64) >> (n % 64) & 1 == 1
    }

    fn word(&self, index: u64) -> u64 {
        let place = index
            .checked_sub(self.skipped)
            .and_then(|place| usize::try_from(place).ok());
        place
            .and_then(|place| self.words.get(place))
            .copied()
            .unwrap_or(0)
    }

    /// The nearest member beyond `n`.
    pub(crate) fn beyond(&self, n: u64, way: Way) -> Option<u64> {
        self.shared_beyond(self, n, way)
    }

    /// True if it has a member from `first` to `last`.
    pub(crate) fn has_within(&self, first: u64, last: u64) -> bool {
        let (low, high) = (u64::MAX << (first % 64), u64::MAX >> (63 - last % 64));
        (first / 64..=last / 64).any(|index| {
            let mask = |edge: u64, mask| if index == edge / 64 { mask } else { u64::MAX };
            self.word(index) & mask(first, low) & mask(last, high) != 0
        })
    }

    /// The nearest beyond `n` that `other` has too.
    pub(crate) fn shared_beyond(&self, other: &FrameSet, n: u64, way: Way) -> Option<u64> {
        let (own, end) = (n / 64, self.skipped + self.words.len() as u64);
        let members = |index: u64| {
            let mask = match way {
                _ if index != own => u64::MAX,
                Way::Back => (1 << (n % 64)) - 1,
                Way::Forward => u64::MAX << (n % 64) << 1,
            };
            let own = Some(self.word(index) & mask).filter(|word| *word != 0)?;
            Some((index * 64, own & other.word(index))).filter(|(_, word)| *word != 0)
        };
        match way {
            Way::Back => (self.skipped..end.min(own + 1))
                .rev()
                .find_map(members)
                .map(|(base, word)| base + u64::from(word.ilog2())),
            Way::Forward => (self.skipped.max(own)..end)
                .find_map(members)
                .map(|(base, word)| base + u64::from(word.trailing_zeros())),
        }
    }

    pub(crate) fn forget_before(&mut self, n: u64) {
        while self.skipped < n / 64
            && let Some(word) = self.words.pop_front()
        {
            self.skipped += 1;
            self.len -= u64::from(word.count_ones());
        }
        if let Some(word) = self.words.front_mut().filter(|_| self.skipped == n / 64) {
            let gone = *word & ((1 << (n % 64)) - 1);
            *word ^= gone;
            self.len -= u64::from(gone.count_ones());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        for odds in [1, 3, 90] {
            let (mut set, cut) = (FrameSet::default(), rng.u64(0..400));
            let mut list: Vec<u64> = (130..900).filter(|_| rng.u8(..odds) == 0).collect();
            list.iter().for_each(|n| set.insert(*n));
            set.forget_before(cut);
            list.retain(|n| *n >= cut);
            assert_eq!(set.len(), list.len() as u64);
            for n in (0..1000).chain([u64::MAX]) {
                assert_eq!(set.contains(n), list.contains(&n));
                let last = n.saturating_add(n % 150);
                assert_eq!(
                    set.has_within(n, last),
                    list.iter().any(|it| (n..=last).contains(it))
                );
                assert_eq!(
                    set.beyond(n, Way::Forward),
                    list.iter().copied().find(|it| *it > n)
                );
                assert_eq!(
                    set.beyond(n, Way::Back),
                    list.iter().copied().rfind(|it| *it < n)
                );
            }
        }
    }
}
