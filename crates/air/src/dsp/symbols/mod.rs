//! Soft symbols from a signal and its chips' boundaries.
//!
//! Manchester and biphase both have one edge in every bit, and differ only in what its direction
//! means. That direction is the symbol. A receiver may show the edge as a step, a spike or anything
//! between, so a decision-directed equalizer is trained on the signal.

pub(crate) mod fsk;
pub(crate) mod nrz;

use std::f32::consts::TAU;
use std::ops::Range;

use rustfft::num_complex::Complex32;

use super::clock::DecimationPyramid;
use super::stats::{dot, mean, mean_of, quantile};

/// The parts that a chip is cut into.
const BINS: usize = 4;

/// The bins that one symbol is read from: its own, and a chip on each side.
const TAPS: usize = 4 * BINS;

/// The most symbols that the equalizer is trained on.
const TRAINING_SYMBOLS: usize = 350;

type Filter = [f32; TAPS];

/// Filters to start from: for a step, for a step that sags, and for a spike.
const SHAPES: [Filter; 3] = [
    [
        0., 0., 0., 0., -1., -1., -1., -1., 1., 1., 1., 1., 0., 0., 0., 0.,
    ],
    [
        0., 0., 0., 0., -1., -1., -0.5, -0.5, 1.5, 1.5, 1., 0.5, -0.75, -0.75, 0., 0.,
    ],
    [
        0., 0., 0., 0., -0.5, 0., 0., 0., 1., 0., 0., 0., -0.5, 0., 0., 0.,
    ],
];

/// Symbols whose sign is the decision and whose size is the confidence.
pub(crate) struct Symbols {
    pub(crate) values: Vec<f32>,
    /// For edges, the step right at each: noisier, but not misled by a receiver that sags.
    pub(crate) steps: Vec<f32>,
    /// Where each starts, and where the last one ends.
    pub(crate) starts: Vec<f32>,
}

impl Symbols {
    /// The direction of the edge that every bit has. A bit is two chips.
    pub(crate) fn of_edges(signal: &DecimationPyramid, boundaries: &[f32]) -> Option<Symbols> {
        // Padding lets the first and the last bit be read as well.
        let bins = [
            &[0.0; BINS][..],
            &integrate(signal, boundaries, BINS)?,
            &[0.0; BINS],
        ]
        .concat();
        let (shift, start) = first_filter(&bins)?;
        let filter = train_equalizer(&bins[shift..], start);
        let values: Vec<f32> = tap_windows(&bins[shift..])
            .map(|taps| dot(taps, &filter))
            .collect();
        let start = |symbol: usize| {
            let bin = shift + symbol * 2 * BINS;
            let chip = (bin / BINS).min(boundaries.len() - 2);
            let within = (bin - chip * BINS) as f32 / BINS as f32;
            boundaries[chip] + within * (boundaries[chip + 1] - boundaries[chip])
        };
        let starts = (0..=values.len()).map(start).collect();
        let step = |taps: &Filter| {
            taps[TAPS / 2..][..2].iter().sum::<f32>()
                - taps[TAPS / 2 - 2..][..2].iter().sum::<f32>()
        };
        let steps = tap_windows(&bins[shift..]).map(step).collect();
        Some(Symbols {
            values,
            steps,
            starts,
        })
    }

    /// The level of each chip, in a signal that holds its levels and has no offset.
    pub(crate) fn of_levels(signal: &DecimationPyramid, boundaries: &[f32]) -> Option<Symbols> {
        let offset = mean(signal.get(0));
        let levels = integrate(signal, boundaries, 1)?;
        let values = levels.iter().map(|level| level + offset).collect();
        Some(Symbols {
            values,
            steps: Vec::new(),
            starts: boundaries.to_vec(),
        })
    }

    /// The share of the power of `samples` that these symbols explain. It is high for a line code,
    /// and low for a faster tone that happens to be in step.
    pub(crate) fn power_share(&self, samples: &[f32], symbols: &Range<usize>) -> f32 {
        let within =
            |from: f32, to: f32| samples.get(from as usize..to as usize).unwrap_or_default();
        let spans = self.starts[symbols.start..=symbols.end].windows(2);
        let shares = spans.map(|span| {
            let (all, middle) = (within(span[0], span[1]), (span[0] + span[1]) / 2.0);
            let step = mean(within(middle, span[1])) - mean(within(span[0], middle));
            let centre = mean(all);
            step * step
                / 4.0
                / mean_of(all, |sample| (sample - centre).powi(2)).max(f32::MIN_POSITIVE)
        });
        shares.sum::<f32>() / symbols.len() as f32
    }

    /// True if the phase of `samples` at the bit rate jumps where the Manchester `bits` change, which
    /// start at symbol `first`. That of a tone only drifts, though a clock beside it sees other bits.
    pub(crate) fn has_phase_jumps(&self, samples: &[f32], first: usize, bits: &[u8]) -> bool {
        let phasor = |bit: usize| {
            let span = self.starts.get(first + bit..first + bit + 2)?;
            let all = samples.get(span[0] as usize..span[1] as usize)?;
            let turn = TAU / all.len() as f32;
            let turned = |(at, &sample)| Complex32::from_polar(sample, turn * at as f32);
            Some(all.iter().enumerate().map(turned).sum::<Complex32>())
        };
        let changes = (1..bits.len()).filter(|&bit| bits[bit] != bits[bit - 1]);
        let likeness = changes.filter_map(|bit| Some((phasor(bit)? * phasor(bit - 1)?.conj()).re));
        likeness.sum::<f32>() < 0.0
    }

    /// For each symbol, true if its shape in `signal` is unlike that of the others with its value.
    /// A click that turns a symbol over leaves such a trace.
    pub(crate) fn disturbed(&self, signal: &DecimationPyramid) -> Vec<bool> {
        const PARTS: usize = 2 * BINS;
        let bins = integrate(signal, &self.starts, PARTS).unwrap_or_default();
        let shapes = bins.as_chunks::<PARTS>().0;
        // A shape depends on whether the neighbours have the same value, which makes four classes.
        let is_high = |at: usize| self.values.get(at).is_some_and(|it| *it > 0.0);
        let class = |at: usize| {
            let differs = |other: usize| usize::from(is_high(other) != is_high(at));
            (
                usize::from(is_high(at)),
                2 * differs(at.wrapping_sub(1)) + differs(at + 1),
            )
        };
        let mut sums = [[([0.0; PARTS], 0.0); 4]; 2];
        for (at, shape) in shapes.iter().enumerate() {
            let (value, neighbours) = class(at);
            let (sum, count) = &mut sums[value][neighbours];
            sum.iter_mut().zip(shape).for_each(|(sum, bin)| *sum += bin);
            *count += 1.0_f32;
        }
        // A rare class says little, so the nearest mean counts, and the other value's count upside down.
        let residual = |(at, shape): (usize, &[f32; PARTS])| {
            let from_mean = |(value, neighbours): (usize, usize)| {
                let (sum, count) = sums[value][neighbours];
                let own = f32::from((value, neighbours) == class(at));
                let sign = if value == class(at).0 { 1.0 } else { -1.0 };
                let error = |(sum, bin): (&f32, &f32)| {
                    (bin - sign * (sum - own * bin) / (count - own)).powi(2)
                };
                (count > own).then(|| sum.iter().zip(shape).map(error).sum::<f32>() / PARTS as f32)
            };
            let classes = (0..8).map(|class| (class / 4, class % 4));
            classes.filter_map(from_mean).fold(f32::MAX, f32::min)
        };
        let residuals: Vec<f32> = shapes.iter().enumerate().map(residual).collect();
        let power = quantile(
            shapes
                .iter()
                .map(|it| mean_of(it, |bin| bin * bin))
                .collect(),
            0.5,
        );
        let limit = 0.3 * power + 4.0 * quantile(residuals.clone(), 0.5);
        residuals.iter().map(|&residual| residual > limit).collect()
    }

    /// Where these symbols lie.
    pub(crate) fn span(&self, symbols: &Range<usize>) -> Range<f32> {
        let start = |symbol: usize| self.starts[symbol.min(self.values.len())];
        start(symbols.start)..start(symbols.end)
    }
}

/// The signal's mean over each of `parts` parts of each chip, less its overall mean.
fn integrate(signal: &DecimationPyramid, boundaries: &[f32], parts: usize) -> Option<Vec<f32>> {
    let [first, _, .., last] = *boundaries else {
        return None;
    };
    let chip = (last - first) / (boundaries.len() - 1) as f32;
    let octave = DecimationPyramid::octave_for(chip);
    let (samples, scale) = (signal.get(octave), 1.0 / (1 << octave) as f32);
    let (centre, mut sum) = (mean(samples), 0.0);
    let running = samples.iter().map(|sample| {
        let step = [sum, sample - centre];
        sum += step[1];
        step
    });
    let running: Vec<[f32; 2]> = running.collect();
    let end = running.len().checked_sub(1)?;
    let sum_up_to = |position: f32| {
        let at = (position as u32 as usize).min(end);
        running[at][0] + running[at][1] * (position - at as u32 as f32)
    };
    let mut bins = Vec::with_capacity(boundaries.len() * parts);
    let (mut before, gain) = (sum_up_to(first * scale), parts as f32 / (chip * scale));
    for pair in boundaries.windows(2) {
        let (start, step) = (pair[0] * scale, (pair[1] - pair[0]) * scale / parts as f32);
        bins.extend((1..parts as u32 + 1).map(|part| {
            let after = sum_up_to(start + step * part as f32);
            (after - std::mem::replace(&mut before, after)) * gain
        }));
    }
    Some(bins)
}

/// The equalizer's input for each symbol.
fn tap_windows(bins: &[f32]) -> impl ExactSizeIterator<Item = &Filter> + Clone {
    bins.array_windows().step_by(2 * BINS)
}

/// At most `most` such windows, evenly spread. An odd stride avoids meeting the same bits of each
/// repeat.
fn sampled_windows(bins: &[f32], most: usize) -> impl Iterator<Item = &Filter> + Clone {
    tap_windows(bins).step_by(tap_windows(bins).len().div_ceil(most) | 1)
}

/// The shift, in bins, and the starting filter that give the strongest output.
fn first_filter(bins: &[f32]) -> Option<(usize, Filter)> {
    let trials = (0..2 * BINS).flat_map(|shift| SHAPES.map(|shape| (shift, shape)));
    let scored = trials.filter_map(|(shift, shape)| {
        let outputs = sampled_windows(bins.get(shift..)?, TRAINING_SYMBOLS)
            .map(|taps| dot(taps, &shape).abs());
        let (sum, count) = outputs.fold((0.0, 0.0), |(sum, count), output| {
            (sum + output, count + 1.0)
        });
        let strength = sum / count / dot(&shape, &shape).sqrt();
        (strength > 0.0).then_some((strength, (shift, shape)))
    });
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// Trains `filter` by least squares on its own decisions.
fn train_equalizer(bins: &[f32], mut filter: Filter) -> Filter {
    let training = sampled_windows(bins, TRAINING_SYMBOLS);
    let mut covariance = [[0.0; TAPS]; TAPS];
    for taps in training.clone() {
        for (row, &weight) in covariance.iter_mut().zip(taps) {
            add_scaled(row, taps, weight);
        }
    }
    // Diagonal loading keeps the filter from amplifying what a clean signal barely has.
    let noise = 0.03 * mean_of(bins, |bin| bin * bin) * training.clone().count() as f32;
    (0..TAPS).for_each(|tap| covariance[tap][tap] += noise);
    // A heavy penalty on DC gain keeps it from reading levels. A field that is switched on and off
    // would pass for data otherwise.
    let offset = 100.0 * noise;
    covariance
        .as_flattened_mut()
        .iter_mut()
        .for_each(|cell| *cell += offset);
    for _ in 0..2 {
        let mut wanted = [0.0; TAPS];
        for taps in training.clone() {
            add_scaled(&mut wanted, taps, dot(taps, &filter).signum());
        }
        filter = solve(covariance, wanted).unwrap_or(filter);
    }
    filter
}

fn add_scaled(sum: &mut Filter, term: &Filter, weight: f32) {
    sum.iter_mut()
        .zip(term)
        .for_each(|(sum, term)| *sum += weight * term);
}

/// Gauss-Jordan elimination, which needs no pivoting on a covariance.
fn solve(mut matrix: [Filter; TAPS], mut vector: Filter) -> Option<Filter> {
    for pivot in 0..TAPS {
        let (pivot_row, target) = (matrix[pivot], vector[pivot]);
        for row in (0..TAPS).filter(|&row| row != pivot) {
            let weight = -matrix[row][pivot] / pivot_row[pivot];
            add_scaled(&mut matrix[row], &pivot_row, weight);
            vector[row] += weight * target;
        }
    }
    let solution: Filter = std::array::from_fn(|tap| vector[tap] / matrix[tap][tap]);
    solution
        .iter()
        .all(|tap| tap.is_finite())
        .then_some(solution)
}
