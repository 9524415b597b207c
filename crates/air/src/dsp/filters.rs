//! Filters over a whole window. Frequencies are in cycles a sample.

use std::f64::consts::TAU;

use rustfft::num_complex::{Complex32, Complex64};

use super::spectrum::transform;
use super::stats::moving_sum;

/// The samples that a narrow filter sums before it smooths.
pub(crate) const BLOCK: usize = 32;

/// A unit phasor that turns at `frequency`, from `turns` on.
pub(crate) fn oscillator(frequency: f64, turns: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(TAU * frequency);
    std::iter::successors(Some(Complex64::cis(TAU * turns)), move |it| Some(it * step))
        .map(|it| Complex32::new(it.re as f32, it.im as f32))
}

/// The mean of each [`BLOCK`] of `samples`, once `frequency` is mixed down to zero.
pub(crate) fn mix_down(samples: &[Complex32], frequency: f64) -> Vec<Complex32> {
    let within: Vec<Complex32> = oscillator(-frequency, 0.0).take(BLOCK).collect();
    let mean = |(block, start): (&[Complex32], Complex32)| {
        let sum: Complex32 = block.iter().zip(&within).map(|(a, b)| a * b).sum();
        sum * start / block.len() as f32
    };
    let starts = oscillator(-frequency * BLOCK as f64, 0.0);
    samples.chunks(BLOCK).zip(starts).map(mean).collect()
}

/// The tone near `frequency`, with its amplitude and phase averaged over about `span` samples.
pub(crate) fn track_tone(samples: &[Complex32], frequency: f64, span: usize) -> Vec<Complex32> {
    let radius = span / BLOCK / 2;
    let smooth =
        |values: &[Complex64]| moving_sum(&moving_sum(values, radius, radius), radius, radius);
    let blocks = mix_down(samples, frequency);
    let widen = |it: &Complex32| Complex64::new(it.re.into(), it.im.into());
    let sums = smooth(&blocks.iter().map(widen).collect::<Vec<_>>());
    let weights = smooth(&vec![Complex64::ONE; blocks.len()]);
    let means: Vec<Complex32> = (sums.iter().zip(weights))
        .map(|(sum, weight)| {
            Complex32::new((sum.re / weight.re) as f32, (sum.im / weight.re) as f32)
        })
        .collect();
    let sample = |(at, phasor): (usize, Complex32)| {
        let place = at.saturating_sub(BLOCK / 2);
        let (block, share) = (place / BLOCK, (place % BLOCK) as f32 / BLOCK as f32);
        let next = means.get(block + 1).unwrap_or(&means[block]);
        (means[block] + (next - means[block]) * share) * phasor
    };
    (0..samples.len())
        .zip(oscillator(frequency, 0.0))
        .map(sample)
        .collect()
}

/// `samples` without the sine wave near `frequency`. The notch is about 1 / `span` wide.
pub(crate) fn notch(samples: &[f32], frequency: f64, span: usize) -> Vec<f32> {
    let centre = super::stats::mean(samples);
    let centred: Vec<Complex32> = samples.iter().map(|it| (it - centre).into()).collect();
    // A real tone has a line on each side of zero, and one at zero has one.
    let lines = if frequency == 0.0 { 1.0 } else { 2.0 };
    let tone = track_tone(&centred, frequency, span);
    (centred.iter().zip(tone))
        .map(|(sample, tone)| sample.re - lines * tone.re)
        .collect()
}

/// The band within `reach` of `frequency` in a real signal, moved down to about zero.
pub(crate) fn band_to_baseband(samples: &[f32], frequency: f64, reach: f64) -> Vec<Complex32> {
    let centre = super::stats::mean(samples);
    let mut bins = samples.iter().map(|it| (it - centre).into()).collect();
    transform(&mut bins);
    let len = bins.len();
    let [middle, reach] = [frequency, reach].map(|it| (it * len as f64) as i64);
    let mut moved = vec![Complex32::ZERO; len];
    for offset in 1 - reach..reach {
        let taper = (3.0 * (1.0 - offset.abs() as f32 / reach as f32)).min(1.0);
        // Transforming the bins in reverse order undoes the transform.
        moved[-offset as usize & (len - 1)] =
            bins[(middle + offset) as usize & (len - 1)] * (2.0 * taper / len as f32);
    }
    transform(&mut moved);
    moved.truncate(samples.len());
    moved
}
