//! Finds a tag that cannot be read by its autocorrelation: it repeats itself, and noise does not.

use std::time::Duration;

use rustfft::num_complex::Complex32;
use tagwire_core::Condition;

use super::CARRIERS;
use crate::dsp::spectrum::transform;
use crate::dsp::stats::{mean, mean_of, quantile};
use crate::frontend::FINE_RATE;

/// The most samples that are correlated: a quarter of a second.
const LONGEST: usize = 1 << 16;

/// The width in hertz of the bands whose power is compared, and the highest that a tag fills.
const BAND_HERTZ: f64 = 500.0;
const HIGHEST_HERTZ: f64 = 70e3;

/// Shorter lags than this many samples lie within a few bits.
const SHORTEST_LAG: usize = 600;

/// How many standard deviations the peak must reach.
const SIGNIFICANCE: f32 = 5.5;

/// The bits in the frames of tags, and the carrier cycles in their bits.
const FRAME_BITS: [f64; 5] = [64.0, 96.0, 128.0, 224.0, 256.0];
const CLOCKS: [f64; 5] = [16.0, 32.0, 40.0, 50.0, 64.0];

/// [`Condition::Modulation`], unless `fine` is white noise. It was recorded at `rate`.
pub(super) fn find(fine: &[f32], rate: f64) -> Option<Condition> {
    let samples = loudest_part(fine);
    let centre = mean(samples);
    let mut bins: Vec<Complex32> = samples.iter().map(|it| (it - centre).into()).collect();
    bins.resize(2 * samples.len(), Complex32::ZERO);
    transform(&mut bins);
    let len = bins.len();
    let index = |hertz: f64| (hertz / FINE_RATE * len as f64) as usize;
    let (width, end) = (
        index(BAND_HERTZ).max(1),
        index(HIGHEST_HERTZ.min(rate / 2.0)),
    );
    let scale = (len as f32).recip();
    let powers: Vec<f32> = bins[..end]
        .iter()
        .map(|it| (it * scale).norm_sqr())
        .collect();
    let bands: Vec<f32> = powers.chunks(width).map(mean).collect();
    // A band's power scatters less, the more independent bins it has.
    let scatter = (BAND_HERTZ * samples.len() as f64 / FINE_RATE)
        .sqrt()
        .recip() as f32;
    let floor = quantile(bands.clone(), 0.5) * (1.15 + 5.0 * scatter);

    // Only the bands that stand out count, and all alike. The first holds drift and hum.
    bins.fill(Complex32::ZERO);
    let mut has_signal = false;
    for (at, power) in powers.iter().enumerate().skip(width) {
        if bands[at / width] > floor {
            (bins[at], has_signal) = ((power / bands[at / width]).into(), true);
        }
    }
    has_signal.then(|| {
        transform(&mut bins);
        let sizes = bins[..samples.len() * 3 / 4].iter().map(|it| it.norm_sqr());
        Condition::Modulation {
            period: frame_period(&sizes.collect::<Vec<_>>(), samples.len()),
        }
    })
}

/// The part of `fine` that varies most, where a tag that passes by is.
fn loudest_part(fine: &[f32]) -> &[f32] {
    let variance = |part: &[f32]| {
        let centre = mean(part);
        mean_of(part, |level| (level - centre).powi(2))
    };
    let parts = fine.windows(LONGEST).step_by(LONGEST / 4);
    let loudest = parts.max_by(|a, b| variance(a).total_cmp(&variance(b)));
    loudest.unwrap_or(fine)
}

/// The lag at which the squared autocorrelation of `len` samples peaks, among those that a tag's
/// frame may last. Anything that repeats sooner is no tag.
fn frame_period(squares: &[f32], len: usize) -> Option<Duration> {
    let cycles = FRAME_BITS
        .iter()
        .flat_map(|bits| CLOCKS.map(|clock| bits * clock));
    let periods = cycles.flat_map(|cycles| CARRIERS.map(|hertz| cycles / hertz * FINE_RATE));
    let lags =
        periods.flat_map(|lag| (lag * 0.988) as usize..squares.len().min((lag * 1.012) as usize));
    let lag = lags.max_by(|&a, &b| squares[a].total_cmp(&squares[b]))?;
    // The squares of noise are exponentially distributed, with a median of ln 2 times their mean.
    let noise = quantile(squares.to_vec(), 0.5) / std::f32::consts::LN_2;
    let unbiased = |lag: usize| squares[lag] / (1.0 - lag as f32 / len as f32).powi(2);
    let sooner = (SHORTEST_LAG..lag * 2 / 3)
        .map(unbiased)
        .fold(0.0, f32::max);
    (squares[lag] > SIGNIFICANCE.powi(2) * noise && unbiased(lag) > 1.15 * sooner)
        .then(|| Duration::from_secs_f64(lag as f64 / FINE_RATE))
}
