//! Reading a clean signal by its edges, which needs no line code.

use std::ops::Range;

use super::stats::{Eye, extremes, mean, moving_sum, quantile};
use super::symbols::Symbols;

/// The lengths that a chip may have: those of RF/8 Manchester to RF/128 NRZ, and a margin.
pub(crate) const CHIPS: Range<f32> = 3.5..145.0;

/// How far, in chips, the time between two edges may be from a whole number of them.
const TOLERANCE: f32 = 0.27;

/// A longer time without an edge, in chips, is silence.
const LONGEST_RUN: f32 = 100.0;

/// The fewest runs that show a clock.
const MIN_RUNS: usize = 20;

/// The time between two edges.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(crate) start: f32,
    pub(crate) len: f32,
    pub(crate) is_high: bool,
    /// Its length in chips; 0 if that is no whole number, or not known yet.
    pub(crate) chips: usize,
}

impl Run {
    pub(crate) fn end(&self) -> f32 {
        self.start + self.len
    }
}

/// The runs between the edges that a filter `width` samples to each side finds.
pub(crate) fn runs(samples: &[f32], width: usize) -> Vec<Run> {
    let centre = mean(samples);
    let centred: Vec<f32> = samples.iter().map(|sample| sample - centre).collect();
    let sums = moving_sum(&centred, 0, width - 1);
    let later = sums
        .get(width..sums.len().saturating_sub(width))
        .unwrap_or_default();
    let slopes: Vec<f32> = sums
        .iter()
        .zip(later)
        .map(|(before, after)| after - before)
        .collect();
    // An antenna loads faster than it recovers, so each direction has its own threshold.
    let (falls, rises): (Vec<f32>, Vec<f32>) = slopes.chunks(512).map(extremes).unzip();
    let (fall, rise) = (0.3 * quantile(falls, 0.2), 0.3 * quantile(rises, 0.8));

    // Edges alternate, so of several slopes in one direction only the steepest is one. The others
    // are the receiver sagging back.
    let mut edges: Vec<(usize, f32)> = Vec::new();
    for (at, &slope) in slopes
        .iter()
        .enumerate()
        .filter(|(_, slope)| !(fall..=rise).contains(*slope))
    {
        match edges.last_mut() {
            Some(last) if (last.1 > 0.0) == (slope > 0.0) => {
                if slope.abs() > last.1.abs() {
                    *last = (at, slope);
                }
            }
            _ => edges.push((at, slope)),
        }
    }
    let position = |at: usize| (at + width) as f32 + peak_offset(&slopes, at);
    let run = |pair: &[(usize, f32)]| Run {
        start: position(pair[0].0),
        len: position(pair[1].0) - position(pair[0].0),
        is_high: pair[0].1 > 0.0,
        chips: 0,
    };
    edges.windows(2).map(run).collect()
}

/// The runs that Manchester `symbols` make. A doubtful symbol makes one of no whole length.
pub(crate) fn runs_of(symbols: &Symbols) -> Vec<Run> {
    let doubtful = 0.3 * Eye::of(&symbols.values).amplitude;
    let mut runs: Vec<Run> = Vec::new();
    for (&value, span) in symbols.values.iter().zip(symbols.starts.windows(2)) {
        let (len, chips) = (
            (span[1] - span[0]) / 2.0,
            usize::from(value.abs() > doubtful),
        );
        match runs.last_mut() {
            Some(last) if last.chips == 1 && chips == 1 && last.is_high == (value < 0.0) => {
                (last.len, last.chips) = (last.len + len, 2);
            }
            _ => runs.push(Run {
                start: span[0],
                len,
                is_high: value < 0.0,
                chips,
            }),
        }
        runs.push(Run {
            start: span[0] + len,
            len,
            is_high: value >= 0.0,
            chips,
        });
    }
    runs
}

/// Where the parabola through a peak and its neighbours turns.
fn peak_offset(values: &[f32], at: usize) -> f32 {
    let Some(&[before, peak, after]) = values.get(at.wrapping_sub(1)..at + 2) else {
        return 0.0;
    };
    let offset = (before - after) / (before - 2.0 * peak + after) / 2.0;
    if offset.is_finite() {
        offset.clamp(-0.5, 0.5)
    } else {
        0.0
    }
}

/// A chip length, and by how much high runs outlast their chips, as low ones fall short.
#[derive(Clone, Copy)]
struct Grid {
    chip: f32,
    skew: f32,
}

impl Grid {
    /// The grid near `chip` that suits `runs`.
    fn fit(runs: &[Run], chip: f32) -> Grid {
        let mut grid = Grid { chip, skew: 0.0 };
        for longest in [4.5, 20.0] {
            let (mut lens, mut counts, mut skews, mut used) = (0.0, 0.0, 0.0, 0.0);
            for run in runs {
                let (count, error) = grid.measure(run);
                if count < longest && error.abs() < 0.4 {
                    let sign = if run.is_high { 1.0 } else { -1.0 };
                    lens += run.len - sign * grid.skew;
                    counts += count;
                    skews += sign * error * grid.chip;
                    used += 1.0;
                }
            }
            if used > 0.0 {
                let chip = lens / counts;
                grid = Grid {
                    chip,
                    skew: (grid.skew + skews / used).clamp(-0.3 * chip, 0.3 * chip),
                };
            }
        }
        grid
    }

    /// The nearest number of chips, and how far from it the run is.
    fn measure(self, run: &Run) -> (f32, f32) {
        let chips = (run.len - if run.is_high { self.skew } else { -self.skew }) / self.chip;
        let count = ((chips + 0.5) as i32).max(1) as f32;
        (count, chips - count)
    }

    /// The share of `runs` that are a whole number of chips.
    fn share_of(self, runs: &[Run]) -> f32 {
        runs.iter().filter(|run| self.count(run) > 0).count() as f32 / runs.len() as f32
    }

    fn count(self, run: &Run) -> usize {
        let (count, error) = self.measure(run);
        if error.abs() < TOLERANCE && count <= LONGEST_RUN {
            count as usize
        } else {
            0
        }
    }
}

/// Counts each run's chips, by the longest chip that explains them, or by one near `known`.
pub(crate) fn count_chips(runs: &mut [Run], known: Option<f32>) -> Option<f32> {
    let stride = (runs.len() / 150) | 1;
    let sample: Vec<Run> = runs.iter().step_by(stride).copied().collect();
    if sample.len() < MIN_RUNS {
        return None;
    }
    let subsample: Vec<Run> = sample
        .iter()
        .step_by((sample.len() / MIN_RUNS - 1) | 1)
        .copied()
        .collect();
    let range = known.map_or(CHIPS, |chip| chip * 0.92..chip * 1.08);
    let trials = std::iter::successors(Some(range.end), |chip| Some(chip * 0.975));
    let scored: Vec<(Grid, f32)> = trials
        .take_while(|&chip| chip >= range.start)
        .filter(|&chip| Grid::fit(&subsample, chip).share_of(&subsample) > 0.55)
        .map(|chip| Grid::fit(&sample, chip))
        .filter(|grid| CHIPS.contains(&grid.chip))
        .map(|grid| (grid, grid.share_of(&sample)))
        .collect();
    let best = scored.iter().map(|trial| trial.1).fold(0.75, f32::max);
    let (rough, _) = scored.iter().find(|trial| trial.1 >= best - 0.015)?;
    let grid = Grid::fit(runs, Grid::fit(runs, rough.chip).chip);
    runs.iter_mut().for_each(|run| run.chips = grid.count(run));
    Some(grid.chip)
}
