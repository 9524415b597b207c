//! Soft demodulation of FSK: a filter matched to each tone, and the difference of their outputs.
//!
//! A tag's tones start at any phase, so the detection is noncoherent.

use rustfft::num_complex::Complex32;

use super::Symbols;
use crate::dsp::clock::derotate;
use crate::dsp::quality::decibels;
use crate::dsp::stats::{mean, mean_of, moving_sum};

/// The filters' length in carrier cycles. It is a whole number of periods of 5, 8 and 10, so each
/// filter rejects the other tone, and any offset.
const FILTER_CYCLES: f32 = 40.0;

/// The samples that are summed before the filters, and so the step of their outputs.
const STEP: usize = 4;

/// A signal that is positive during the second of two tones, whose `periods` are in carrier cycles.
/// The carrier is `speed` times as fast as the samples.
pub(crate) fn discriminate(samples: &[f32], periods: [u8; 2], speed: f32) -> Vec<f32> {
    let centre = mean(samples);
    let scale = 1.0 / mean_of(samples, |sample| (sample - centre).abs()).max(f32::MIN_POSITIVE);
    let steps = (FILTER_CYCLES / speed / STEP as f32).round() as usize;
    let [first, second] = periods.map(|period| {
        let frequency = speed / f32::from(period);
        let mut taps = [Complex32::from(scale); STEP];
        derotate(&mut taps, frequency);
        let mix = |block: &[f32; STEP]| -> Complex32 {
            let terms = block.iter().zip(taps);
            terms.map(|(sample, tap)| tap * (sample - centre)).sum()
        };
        let mut mixed: Vec<Complex32> = samples.as_chunks().0.iter().map(mix).collect();
        derotate(&mut mixed, frequency * STEP as f32);
        moving_sum(&mixed, steps / 2, (steps - 1) / 2)
    });
    let difference =
        |(a, b): (&Complex32, &Complex32)| [b.norm_sqr().sqrt() - a.norm_sqr().sqrt(); STEP];
    let levels = first.iter().zip(&second).map(difference);
    levels.collect::<Vec<_>>().into_flattened()
}

/// The bits between `boundaries` in the discriminator's output, whose filters have spanned each.
pub(crate) fn symbols(levels: &[f32], boundaries: Vec<f32>) -> Option<Symbols> {
    let at_middle = |pair: &[f32]| {
        let reach = ((pair[1] - pair[0] - FILTER_CYCLES) / 2.0).max(STEP as f32);
        let middle = pair[0].midpoint(pair[1]);
        let within = (middle - reach) as usize..levels.len().min((middle + reach) as usize);
        mean(levels.get(within).unwrap_or_default())
    };
    let mut values: Vec<f32> = boundaries.windows(2).map(at_middle).collect();
    // An antenna passes the slower tone better. Weighting by size keeps silence from counting.
    let [high, low] = [1.0, -1.0].map(|sign| {
        let size = |value: f32| (sign * value).max(0.0);
        mean_of(&values, |value| size(value).powi(2)) / mean_of(&values, size)
    });
    let gain = Some(high / low).filter(|gain| gain.is_finite())?;
    let lows = values.iter_mut().filter(|value| **value < 0.0);
    lows.for_each(|value| *value *= gain.clamp(0.5, 2.0));
    Some(Symbols {
        values,
        steps: Vec::new(),
        starts: boundaries,
    })
}

/// The signal's power over the noise's, in one sample, for the bits between `starts`. Within a bit
/// the signal repeats after its tone's period, given in samples, and what does not is noise.
pub(crate) fn snr_db(samples: &[f32], starts: &[f32], values: &[f32], periods: [f32; 2]) -> f32 {
    const REACH: f32 = 14.0;
    let (mut total, mut noise) = (0.0, 0.0);
    for (span, &value) in starts.windows(2).zip(values) {
        let (middle, period) = (span[0].midpoint(span[1]), periods[usize::from(value > 0.0)]);
        let Some(bit) = samples.get((middle - REACH) as usize..(middle + REACH) as usize) else {
            continue;
        };
        let later = bit.get(period as usize..).unwrap_or_default().windows(2);
        let change = |(now, later): (&f32, &[f32])| {
            (later[0] + (later[1] - later[0]) * period.fract() - now).powi(2)
        };
        let (centre, count) = (mean(bit), later.len().max(1));
        noise += bit.iter().zip(later).map(change).sum::<f32>() / (2 * count) as f32;
        total += mean_of(bit, |sample| (sample - centre).powi(2));
    }
    decibels((total - noise) / noise.max(f32::MIN_POSITIVE))
}
