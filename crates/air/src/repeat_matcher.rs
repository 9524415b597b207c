//! Matches the edges of a logic channel against a frame that has been decoded once.
//!
//! A tag that lies still fills most long captures. The same edges again are the same frame, and
//! comparing them costs much less than rendering and filtering the envelope.

use tagwire_core::{Frame, Time};

use crate::dsp::quality::decibels;
use crate::ttf::{CARRIER, remeasure};

/// By how many chips the time between two edges may be off. At a half, it could be another bit.
const JITTER: f64 = 0.45;

/// Edges within this many chips of each other are a comparator's chatter.
const CHATTER: f64 = 1.0 / 12.0;

/// A run that is off by this many chips has an edge where the samples are looked at for noise.
const NOISY: f64 = 0.25;

/// Unmatched edges allowed where a tag restarts: too few to be a reader's command.
const STRAY_EDGES: usize = 4;

/// Frame periods within which a tag that restarts is picked up again.
const RESYNC_PERIODS: f64 = 3.5;

/// The edges of one repeat of a frame. Times are in seconds.
pub(crate) struct RepeatMatcher {
    frame: Frame,
    bits: f64,
    chip: f64,
    /// The times between the edges of one repeat, each a whole number of chips, and their sum.
    runs: Vec<f64>,
    period: f64,
    /// The frame's start and end, counted from the first of those edges.
    span: [f64; 2],
    /// The edge that the next repeat starts with.
    next: f64,
    /// How long the last one took, as the clock may drift.
    latest: f64,
}

impl RepeatMatcher {
    /// A matcher for `frame`, which has no bit error, if `edges` repeat it after `period`.
    pub(crate) fn new(frame: Frame, period: f64, edges: &[f64]) -> Option<RepeatMatcher> {
        let (start, end) = (frame.time?.seconds(), frame.end?.seconds());
        let bits = frame.wire_text().len() as f64;
        let chip = (end - start) / bits / 2.0;
        let first = edges.partition_point(|&edge| edge < start - 4.0 * chip);
        let edges = debounced(&edges[first..], chip, f64::INFINITY);
        let first = edges.partition_point(|&edge| edge < start - chip / 2.0);
        let edges = edges.get(first..).filter(|_| first > 0)?;
        let origin = *edges.first()?;
        let count = edges.partition_point(|&edge| edge < origin + period - chip / 2.0);
        let chips = edges.get(..=count)?.windows(2);
        let chips: Vec<f64> = chips
            .map(|pair| ((pair[1] - pair[0]) / chip).round())
            .collect();
        let is_line_code = chips.iter().all(|chips| (1.0..=4.0).contains(chips))
            && chips.iter().sum::<f64>() == (period / chip).round();
        let matcher = RepeatMatcher {
            frame,
            bits,
            chip,
            runs: chips.iter().map(|chips| chips * chip).collect(),
            period: (period / chip).round() * chip,
            span: [start - origin, end - origin],
            next: edges[count],
            latest: period,
        };
        (is_line_code && matcher.agreement(0, &edges[count..]) == count).then_some(matcher)
    }

    /// Appends the repeats among `edges`, which are known up to `now`. False if they have ended.
    pub(crate) fn follow(&mut self, edges: &[f64], now: f64, frames: &mut Vec<Frame>) -> bool {
        let len = self.runs.len();
        while now > self.next + RESYNC_PERIODS * self.period {
            let rest = &edges[edges.partition_point(|&edge| edge < self.next)..];
            let within =
                |periods: f64| debounced(rest, self.chip, self.next + periods * self.period);
            let mut soon = within(1.1);
            let agreeing = self.agreement(0, &soon);
            if agreeing + 1 == len {
                // The last run ends a fixed bit, and is cut short or drawn out when the tag stops.
                let whole = [&soon[..len], &[soon[agreeing] + self.runs[agreeing]]].concat();
                frames.push(self.repeat(&whole));
            }
            if agreeing < len {
                soon = within(RESYNC_PERIODS);
                let Some(start) = self.resync(&soon) else {
                    return false;
                };
                soon.drain(..start);
            }
            frames.push(self.repeat(&soon[..=len]));
            (self.next, self.latest) = (soon[len], soon[len] - soon[0]);
        }
        true
    }

    /// How many of the intervals between `edges` match the frame's runs, from run number `run` on.
    fn agreement(&self, run: usize, edges: &[f64]) -> usize {
        let pairs = edges.windows(2).zip(&self.runs[run..]);
        let agrees =
            |(pair, run): &(&[f64], &f64)| (pair[1] - pair[0] - *run).abs() < JITTER * self.chip;
        pairs.take_while(agrees).count()
    }

    /// The first whole repeat among `edges`, if the tag breaks off and starts afresh at another
    /// phase, as it does when the field is interrupted. A damaged frame keeps the phase.
    fn resync(&self, edges: &[f64]) -> Option<usize> {
        let (len, broken) = (self.runs.len(), self.agreement(0, edges));
        let goes_on = |first: usize, run: usize| {
            self.agreement(run, edges.get(first..).unwrap_or_default()) == len - run
        };
        let firsts = broken..=broken + STRAY_EDGES;
        let mut trials = firsts.flat_map(|first| (1..=len).map(move |run| (first, run)));
        let (first, run) =
            trials.find(|&(first, run)| goes_on(first, run) && goes_on(first + len - run, 0))?;
        let periods = (edges[first + len - run] - self.next) / self.latest;
        ((periods - periods.round()).abs() * self.period > self.chip).then_some(first + len - run)
    }

    /// The frame that `edges` are, with its own time, clock and noise.
    fn repeat(&self, edges: &[f64]) -> Frame {
        let scale = (edges[self.runs.len()] - edges[0]) / self.period;
        let [start, end] = self.span.map(|offset| edges[0] + offset * scale);
        // High runs may all be longer than low ones, which is no noise.
        let runs = edges
            .windows(2)
            .zip(&self.runs)
            .zip([1.0, -1.0].into_iter().cycle());
        let errors = runs.map(|((pair, run), sign)| sign * (pair[1] - pair[0] - run * scale));
        let skew = errors.clone().sum::<f64>() / self.runs.len() as f64;
        let outliers = errors
            .filter(|error| (error - skew).abs() > NOISY * self.chip)
            .count();
        // Each outlier spoils one of a bit's eight sampling points, with four times the signal's
        // power.
        let snr_db = decibels(2.0 * self.bits as f32 / outliers as f32);
        let mut frame = self.frame.clone();
        frame.time = Some(Time::from_seconds(start));
        frame.end = Some(Time::from_seconds(end));
        remeasure(
            &mut frame,
            ((end - start) * CARRIER / self.bits) as f32,
            snr_db,
        );
        frame
    }
}

/// The `edges` before `until`, debounced: a burst of chatter becomes one edge or none.
fn debounced(edges: &[f64], chip: f64, until: f64) -> Vec<f64> {
    let edges = &edges[..edges.partition_point(|&edge| edge < until)];
    let bursts = edges.chunk_by(|a, b| b - a < CHATTER * chip);
    let mut debounced = Vec::with_capacity(edges.len());
    debounced.extend(
        bursts
            .filter(|burst| burst.len() % 2 == 1)
            .map(|burst| burst[0]),
    );
    debounced
}
