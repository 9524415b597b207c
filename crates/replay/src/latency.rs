//! Changes in how long the reader takes to give the same reply.

use std::collections::BTreeMap;
use std::time::Duration;

use compact_str::CompactString;
use tagwire_core::Time;

use crate::difference::millis;
use crate::entry::Entry;

/// A median must move by this much, and by a fifth, to be worth a remark.
const LEAST_SHIFT: Duration = Duration::from_millis(5);

struct Pair {
    n: u64,
    was: Duration,
    now: Duration,
}

/// By command.
#[derive(Default)]
pub(crate) struct Latencies(BTreeMap<CompactString, Vec<Pair>>);

impl Latencies {
    pub(crate) fn add(&mut self, old: &Entry, new: &Entry) {
        if let Some((was, now)) = old.latency.zip(new.latency).filter(|_| !old.is_air()) {
            let pairs = self.0.entry(old.name.clone()).or_default();
            pairs.push(Pair { n: old.n, was, now });
        }
    }

    /// At most one for each command.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let commands = self.0.iter();
        commands
            .filter_map(|(name, pairs)| remark(name, pairs))
            .collect()
    }
}

fn remark(name: &str, pairs: &[Pair]) -> Option<String> {
    let median = |side: fn(&Pair) -> Duration| {
        let mut values: Vec<Duration> = pairs.iter().map(side).collect();
        *values.select_nth_unstable(pairs.len() / 2).1
    };
    let change =
        |was: Duration, now: Duration| format!("latency was {}, now {}", millis(was), millis(now));
    let (was, now) = (median(|pair| pair.was), median(|pair| pair.now));
    if pairs.len() > 1 && was.abs_diff(now) >= LEAST_SHIFT.max(was / 5) {
        let (change, count) = (change(was, now), pairs.len());
        return Some(format!("{name}: {change} (the median of {count} replies)"));
    }
    // One reply's latency is only as good as the adapter's stamps.
    let shift = |pair: &&Pair| pair.was.abs_diff(pair.now);
    let stands_out = |pair: &&Pair| shift(pair) > Time::JITTER.max(pair.was / 5);
    let worst = pairs.iter().filter(stands_out).max_by_key(shift)?;
    let others = match pairs.iter().filter(stands_out).count() {
        1 => String::new(),
        count => format!(" (the largest change of {count})"),
    };
    let change = change(worst.was, worst.now);
    Some(format!("frame {} {name}: {change}{others}", worst.n))
}
