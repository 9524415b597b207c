//! Sets of frame numbers, and searching them in either direction.

pub(crate) use roaring::RoaringTreemap as FrameSet;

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

    /// The nearest member of `set` beyond `n`.
    pub(crate) fn next_in(self, set: &FrameSet, n: u64) -> Option<u64> {
        let mut members = set.iter();
        match self {
            Way::Back => {
                members.advance_back_to(n.checked_sub(1)?);
                members.next_back()
            }
            Way::Forward => {
                members.advance_to(n.checked_add(1)?);
                members.next()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_member_is_that_of_a_plain_list() {
        // These make a sparse container, a dense one, and one past 32 bits.
        let dense = (70_000..80_000).step_by(2);
        let list: Vec<u64> = [3, 4, 900]
            .into_iter()
            .chain(dense)
            .chain([1 << 33])
            .collect();
        let set: FrameSet = list.iter().collect();
        let around = |n: u64| [n.saturating_sub(1), n, n.saturating_add(1)];
        let probes = [
            0,
            4,
            900,
            65_536,
            70_000,
            70_064,
            79_998,
            1 << 32,
            1 << 33,
            u64::MAX,
        ];
        for n in probes.into_iter().flat_map(around) {
            let members = || list.iter().copied();
            assert_eq!(Way::Forward.next_in(&set, n), members().find(|it| *it > n));
            assert_eq!(Way::Back.next_in(&set, n), members().rfind(|it| *it < n));
        }
    }
}
