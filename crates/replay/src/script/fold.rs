//! Finds the cycles of exchanges that a capture repeats.

use std::ops::Range;

/// Fewer rounds may be meant, as when a host reads a page twice to compare.
pub(super) const MIN_ROUNDS: usize = 3;
/// The most exchanges in a cycle: a few commands for each node of a full bus.
const MAX_PERIOD: usize = 512;

/// A stretch in which each exchange equals the one a period before it.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Cycle {
    pub(super) range: Range<usize>,
    pub(super) period: usize,
}

/// The cycles among exchanges, of which equal ones have equal `keys`. One without a key is in none.
///
/// At each place the cycle that reaches furthest wins, and of those the shortest.
pub(super) fn cycles(keys: &[Option<usize>]) -> Vec<Cycle> {
    let (mut cycles, mut start) = (Vec::new(), 0);
    while start < keys.len() {
        let rest = &keys[start..];
        let longest = rest
            .iter()
            .take(MAX_PERIOD)
            .take_while(|key| key.is_some())
            .count();
        let mut best: Option<(usize, usize)> = None;
        for period in 1..=longest.min(rest.len() / MIN_ROUNDS) {
            // A multiple of a period, within its stretch, reaches no further.
            if best.is_some_and(|(len, best)| period % best == 0 && period < len) {
                continue;
            }
            let pairs = rest.iter().zip(&rest[period..]);
            let len = period + pairs.take_while(|(one, other)| one == other).count();
            if len >= MIN_ROUNDS * period && best.is_none_or(|(best, _)| len > best) {
                best = Some((len, period));
            }
        }
        let len = best.map_or(1, |(len, _)| len);
        cycles.extend(best.map(|(_, period)| Cycle {
            range: start..start + len,
            period,
        }));
        start += len;
    }
    cycles
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(text: &str) -> Vec<(Range<usize>, usize)> {
        let keys: Vec<_> = text
            .bytes()
            .map(|it| (it != b'W').then_some(it.into()))
            .collect();
        cycles(&keys)
            .into_iter()
            .map(|it| (it.range, it.period))
            .collect()
    }

    #[test]
    fn the_cycle_that_reaches_furthest_wins() {
        assert_eq!(found("xababababa"), [(1..10, 2)]);
        assert_eq!(found("aaabaaabaaabcddd"), [(0..12, 4), (13..16, 1)]);
    }

    #[test]
    fn two_rounds_and_writes_are_no_cycle() {
        assert_eq!(found("abab"), []);
        assert_eq!(found("WWWWaWaWaWaW"), []);
    }
}
