//! Percentiles of any number of latencies, in bounded memory.

use std::time::Duration;

use hdrhistogram::Histogram;

/// Where the bins of the histogram start.
const EDGES_MS: [u64; 13] = [0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000];
/// Percentiles stop here, which bounds the memory.
const LONGEST: Duration = Duration::from_secs(3600);

/// How long replies took. The percentiles are within 1%.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Latency {
    /// The median.
    pub p50: Duration,
    /// The 95th percentile.
    pub p95: Duration,
    /// The 99th percentile.
    pub p99: Duration,
    /// The longest.
    pub max: Duration,
}

/// One bar of the latency histogram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bin {
    /// The shortest latency that it holds.
    pub from: Duration,
    /// Where the next bin starts; the last has no end.
    pub to: Option<Duration>,
    /// How many replies it holds.
    pub count: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Latencies {
    micros: Option<Histogram<u64>>,
    bins: [u64; EDGES_MS.len()],
    max: Duration,
}

impl Latencies {
    pub(crate) fn add(&mut self, latency: Duration) {
        let micros = latency.min(LONGEST).as_micros() as u64;
        self.bins[EDGES_MS.partition_point(|edge| edge * 1000 <= micros) - 1] += 1;
        self.max = self.max.max(latency);
        if self.micros.is_none() {
            self.micros = Histogram::new(2).ok();
        }
        if let Some(histogram) = &mut self.micros {
            // It grows to fit, so this cannot fail.
            let _ = histogram.record(micros);
        }
    }

    pub(crate) fn summary(&self) -> Option<Latency> {
        let histogram = self.micros.as_ref()?;
        let at =
            |quantile| Duration::from_micros(histogram.value_at_quantile(quantile)).min(self.max);
        Some(Latency {
            p50: at(0.5),
            p95: at(0.95),
            p99: at(0.99),
            max: self.max,
        })
    }

    pub(super) fn bins(&self) -> Vec<Bin> {
        let start = self.bins.iter().position(|count| *count > 0).unwrap_or(0);
        let end = self
            .bins
            .iter()
            .rposition(|count| *count > 0)
            .map_or(0, |last| last + 1);
        let bin = |index: usize| Bin {
            from: Duration::from_millis(EDGES_MS[index]),
            to: EDGES_MS.get(index + 1).copied().map(Duration::from_millis),
            count: self.bins[index],
        };
        (start..end).map(bin).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_one_percent() {
        let mut latencies = Latencies::default();
        (1..=1000).for_each(|ms| latencies.add(Duration::from_millis(ms)));
        let Latency { p50, p95, p99, max } = latencies.summary().unwrap();
        for (got, exact) in [(p50, 0.5), (p95, 0.95), (p99, 0.99), (max, 1.0)] {
            assert!((got.as_secs_f64() / exact - 1.0).abs() < 0.01, "{got:?}");
        }
        let counts: Vec<u64> = latencies.bins().iter().map(|bin| bin.count).collect();
        assert_eq!(counts, [1, 3, 5, 10, 30, 50, 100, 300, 500, 1]);
    }
}
