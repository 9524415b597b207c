//! Each node's read rate over the last seconds.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::Time;
use tagwire_doctor::Attempt;

use crate::feed::CLOCK_STEP;
use crate::rows::Way;

/// The windows to choose from, in steps of the clock.
const WINDOWS: [i64; 5] = [2, 6, 10, 20, 60];

/// How many steps are kept: two minutes of trend.
const HISTORY: i64 = 240;

/// Fewer polls than this set no peak.
const MIN_POLLS_FOR_PEAK: u32 = 5;

fn step_of(time: Time) -> i64 {
    time.nanos() / CLOCK_STEP.as_nanos() as i64
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Count {
    pub(crate) reads: u32,
    pub(crate) misses: u32,
}

impl Count {
    pub(crate) fn attempts(self) -> u32 {
        self.reads + self.misses
    }

    fn plus(self, other: Count) -> Count {
        Count {
            reads: self.reads + other.reads,
            misses: self.misses + other.misses,
        }
    }
}

/// One node's attempts.
#[derive(Default)]
pub(crate) struct Gauge {
    /// By step, and by kind of poll.
    counts: BTreeMap<(i64, Option<u64>), Count>,
    /// The step of its first attempt since the last reset.
    first: Option<i64>,
    /// True if its rate is a share of polls. Otherwise no miss shows, and it is reads a second.
    pub(crate) is_polled: bool,
    pub(crate) last_id: Option<String>,
    pub(crate) peak: Option<f64>,
}

impl Gauge {
    /// The attempts of the `window` steps before `end`. A host may poll for several kinds of tag in
    /// turn, so once a poll has read the tag, the misses of the others do not count.
    fn count(&self, end: i64, window: i64) -> Count {
        let mut by_poll = BTreeMap::<_, Count>::new();
        for ((_, poll), count) in self.counts.range((end - window, None)..(end, None)) {
            let sum = by_poll.entry(*poll).or_default();
            *sum = sum.plus(*count);
        }
        let has_read = by_poll.values().any(|count| count.reads > 0);
        let counted = by_poll
            .into_values()
            .filter(|count| count.reads > 0 || !has_read);
        counted.fold(Count::default(), Count::plus)
    }

    fn rate(&self, end: i64, window: i64) -> Option<f64> {
        let (count, age) = (self.count(end, window), end - self.first?);
        let whole = match self.is_polled {
            true => f64::from(count.attempts()),
            false => CLOCK_STEP.as_secs_f64() * window as f64,
        };
        (age > 0 && whole > 0.0).then(|| f64::from(count.reads) / whole)
    }

    /// True if a window may set the peak. One in which the polls start or stop has only a few of
    /// them, and those may be lucky.
    fn is_whole(&self, end: i64, window: i64) -> bool {
        let (third, attempts) = ((window / 3).max(1), |end, steps| {
            self.count(end, steps).attempts()
        });
        let is_polled_throughout = attempts(end, window) >= MIN_POLLS_FOR_PEAK
            && attempts(end, third) > 0
            && attempts(end - window + third, third) > 0;
        self.first.is_some_and(|first| end - first >= window)
            && (is_polled_throughout || !self.is_polled)
    }

    /// The rate that fills its bar.
    pub(crate) fn full_scale(&self) -> f64 {
        self.peak
            .filter(|_| !self.is_polled)
            .unwrap_or(0.0)
            .max(1.0)
    }
}

pub(crate) struct Meter {
    pub(crate) gauges: BTreeMap<Option<u8>, Gauge>,
    /// The step that is under way. Readings are of whole steps, and so end before it.
    now: i64,
    window: i64,
    /// True if the chosen node has the screen to itself.
    pub(crate) shows_one: bool,
    /// While the bell is on, the share of a ring that has built up.
    pub(crate) bell: Option<f64>,
}

impl Default for Meter {
    fn default() -> Meter {
        Meter {
            gauges: BTreeMap::new(),
            now: 0,
            window: WINDOWS[1],
            shows_one: false,
            bell: None,
        }
    }
}

impl Meter {
    pub(crate) fn add(&mut self, attempt: Attempt) {
        let step = attempt.time.map_or(self.now, step_of);
        let gauge = self.gauges.entry(attempt.node).or_default();
        if attempt.poll.is_some() != gauge.is_polled {
            // A single read of another kind, amid the polls, changes nothing.
            if gauge.is_polled && gauge.count(step + 1, self.window).attempts() > 0 {
                return;
            }
            *gauge = Gauge {
                is_polled: attempt.poll.is_some(),
                ..Gauge::default()
            };
        }
        gauge.first.get_or_insert(step);
        let count = gauge.counts.entry((step, attempt.poll)).or_default();
        match attempt.id {
            Some(id) => (count.reads, gauge.last_id) = (count.reads + 1, Some(id)),
            None => count.misses += 1,
        }
    }

    /// Moves on to `now`, and returns true if that is another step.
    pub(crate) fn advance(&mut self, now: Time) -> bool {
        let (now, window) = (step_of(now), self.window);
        let passed = (self.now + 1).max(now - HISTORY)..=now;
        for gauge in self.gauges.values_mut() {
            for end in passed.clone() {
                let rate = gauge
                    .rate(end, window)
                    .filter(|_| gauge.is_whole(end, window));
                gauge.peak = gauge.peak.into_iter().chain(rate).reduce(f64::max);
            }
            gauge
                .counts
                .retain(|(step, _), _| *step >= now - HISTORY - window);
        }
        self.now = self.now.max(now);
        !passed.is_empty()
    }

    pub(crate) fn window(&self) -> Duration {
        CLOCK_STEP * self.window as u32
    }

    /// Forward is longer. The peaks go, since a short window has higher ones.
    pub(crate) fn change_window(&mut self, way: Way) {
        let mut all = WINDOWS.into_iter();
        let next = match way {
            Way::Forward => all.find(|steps| *steps > self.window),
            Way::Back => all.rfind(|steps| *steps < self.window),
        };
        if let Some(steps) = next {
            self.window = steps;
            self.gauges.values_mut().for_each(|gauge| gauge.peak = None);
        }
    }

    /// Forgets all attempts and peaks, but keeps each node in its place.
    pub(crate) fn reset(&mut self) {
        for gauge in self.gauges.values_mut() {
            *gauge = Gauge {
                is_polled: gauge.is_polled,
                ..Gauge::default()
            };
        }
    }

    pub(crate) fn count(&self, gauge: &Gauge) -> Count {
        gauge.count(self.now, self.window)
    }

    /// `None` if no poll was answered in the window.
    pub(crate) fn rate(&self, gauge: &Gauge) -> Option<f64> {
        gauge.rate(self.now, self.window)
    }

    /// Whether the rate is clearly above or below that of the window before.
    pub(crate) fn trend(&self, gauge: &Gauge) -> Option<Way> {
        let change = self.rate(gauge)? - gauge.rate(self.now - self.window, self.window)?;
        let way = if change > 0.0 {
            Way::Forward
        } else {
            Way::Back
        };
        (change.abs() >= 0.15 * gauge.full_scale()).then_some(way)
    }

    /// The rate at each of up to `steps` latest steps, oldest first.
    pub(crate) fn history(&self, gauge: &Gauge, steps: usize) -> Vec<Option<f64>> {
        let ends = self.now + 1 - HISTORY.min(steps as i64)..=self.now;
        ends.map(|end| gauge.rate(end, self.window)).collect()
    }

    /// Called once a step. The bell rings at each for a full rate, at every other for half of it.
    pub(crate) fn rings_for(&mut self, chosen: usize) -> bool {
        let gauge = self.gauges.values().nth(chosen);
        let share = gauge.and_then(|gauge| Some(self.rate(gauge)? / gauge.full_scale()));
        let Some(due) = &mut self.bell else {
            return false;
        };
        let sum = *due + share.unwrap_or(0.0).min(1.0);
        *due = sum.fract();
        sum >= 1.0
    }
}
