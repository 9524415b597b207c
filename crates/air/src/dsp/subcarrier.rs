//! Turning a PSK or FSK subcarrier into a signal of two levels.

use std::f32::consts::{PI, TAU};

use rustfft::num_complex::Complex32;

use super::clock::{power_spectrum, unwind};
use super::stats::{dot, mean, moving_sum, quantile};

/// The periods of the subcarriers that PSK tags use.
const PSK_PERIODS: [usize; 3] = [2, 4, 8];

/// How far a subcarrier may be from its nominal frequency.
const TOLERANCE: f32 = 0.12;

/// The samples in each of the spectra that subcarriers are looked for in.
const GLANCE: usize = 1024;

/// A subcarrier that stands out of the spectrum.
#[derive(Clone, Copy)]
pub(crate) struct Tone {
    /// Its nominal period.
    pub(crate) period: usize,
    /// Its turns in a sample.
    frequency: f32,
}

/// The PSK subcarriers that `fine`, the envelope at twice the usual rate, may hold.
pub(crate) fn tones(fine: &[f32]) -> Vec<Tone> {
    let mut power = vec![0.0; GLANCE];
    let glances = fine.as_chunks::<GLANCE>().0;
    for glance in glances.iter().step_by(glances.len() / 12 + 1) {
        let centre = mean(glance);
        let spectrum = power_spectrum(&glance.map(|sample| sample - centre));
        power
            .iter_mut()
            .zip(spectrum)
            .for_each(|(sum, bin)| *sum += bin);
    }
    let tone = |period: usize| {
        let bin = |share: f32| (share * (GLANCE / 2 / period) as f32) as usize;
        let peak = (bin(1.0 - TOLERANCE)..=bin(1.0 + TOLERANCE))
            .max_by(|&a, &b| power[a].total_cmp(&power[b]))?;
        let floor = quantile(power[bin(0.5)..bin(1.5)].to_vec(), 0.25);
        let frequency = (2 * peak) as f32 / GLANCE as f32;
        (power[peak] > 4.0 * floor).then_some(Tone { period, frequency })
    };
    PSK_PERIODS.into_iter().filter_map(tone).collect()
}

/// The part of `tone` that is in phase with itself, if it keeps to two opposite phases.
pub(crate) fn psk(fine: &[f32], tone: Tone) -> Option<Vec<f32>> {
    // Differences shed the offset, and most of the bump that each flip leaves in a receiver.
    let apart = tone.period;
    let steps = fine.iter().zip(fine.get(apart..)?).map(|(a, b)| b - a);
    let scale = 1.0 / spread(fine);
    let mut mixed: Vec<Complex32> = steps.map(|step| Complex32::from(step * scale)).collect();
    unwind(&mut mixed, tone.frequency / 2.0);
    let halved: Vec<Complex32> = mixed.as_chunks().0.iter().map(|[a, b]| a + b).collect();
    let reach = tone.period.max(4) / 2;
    let mut baseband = moving_sum(&halved, reach, reach - 1);

    // Squaring hides the data and leaves twice the phase.
    let square = |baseband: &[Complex32]| -> Vec<Complex32> {
        baseband
            .chunks(8)
            .map(|block| block.iter().map(|z| z * z).sum())
            .collect()
    };
    for lag in [1, 8] {
        let squares = square(&baseband);
        let turn: Complex32 = squares
            .iter()
            .zip(squares.get(lag..)?)
            .map(|(a, b)| b * a.conj())
            .sum();
        unwind(&mut baseband, turn.arg() / TAU / (16 * lag) as f32);
    }
    let phases = moving_sum(&square(&baseband), 24, 24);
    let (mut levels, mut reference) = (Vec::with_capacity(baseband.len()), Complex32::ONE);
    for (block, phase) in baseband.chunks(8).zip(phases) {
        let next = Complex32::cis(phase.arg() / 2.0);
        let is_reversed = (next * reference.conj()).arg().abs() > PI / 2.0;
        reference = if is_reversed { -next } else { next };
        levels.extend(block.iter().map(|z| (z * reference.conj()).re));
    }
    let power: f32 = baseband.iter().map(Complex32::norm_sqr).sum();
    (dot(&levels, &levels) > 0.68 * power).then_some(levels)
}

fn spread(samples: &[f32]) -> f32 {
    let (low, high) = super::stats::extremes(samples);
    (high - low).max(f32::MIN_POSITIVE)
}

/// A signal that is high during the slower of two tones.
pub(crate) struct Fsk {
    pub(crate) levels: Vec<f32>,
    /// The nominal periods, the shorter first.
    pub(crate) periods: (u8, u8),
}

/// Reads `samples` as one of the two pairs of tones that tags use, if it is.
pub(crate) fn fsk(samples: &[f32]) -> Option<Fsk> {
    let centre = mean(samples);
    let centred: Vec<f32> = samples.iter().map(|sample| sample - centre).collect();
    let (short, long) = (moving_sum(&centred, 1, 1), moving_sum(&centred, 5, 5));
    let band: Vec<f32> = short
        .iter()
        .zip(long)
        .map(|(short, long)| short / 3.0 - long / 11.0)
        .collect();
    let crossing = |(at, pair): (usize, &[f32])| {
        ((pair[0] < 0.0) != (pair[1] < 0.0)).then(|| at as f32 + pair[0] / (pair[0] - pair[1]))
    };
    let crossings: Vec<f32> = band.windows(2).enumerate().filter_map(crossing).collect();
    let periods: Vec<f32> = crossings
        .windows(3)
        .map(|three| three[2] - three[0])
        .collect();
    let (pair, fast, slow) = [(5, 8), (8, 10)]
        .into_iter()
        .find_map(|pair| fit(&periods, pair))?;

    let mut levels = Vec::with_capacity(samples.len());
    for (period, three) in periods.iter().zip(crossings.windows(3)) {
        let level = (period.clamp(fast, slow) - fast) / (slow - fast);
        levels.resize(
            levels.len().max(((three[1] + three[2]) / 2.0) as usize),
            level,
        );
    }
    Some(Fsk {
        levels,
        periods: pair,
    })
}

/// The two tones' measured periods, if nearly all of `periods` are one or the other of `pair`.
fn fit(periods: &[f32], pair: (u8, u8)) -> Option<((u8, u8), f32, f32)> {
    let time_near = |period: f32| -> f32 {
        periods
            .iter()
            .filter(|&other| (other / period - 1.0).abs() < 0.09)
            .sum()
    };
    let total: f32 = periods.iter().sum();
    let trials = (-4..=4).map(|step| {
        let scale = 1.0 + step as f32 * TOLERANCE / 5.0;
        let (fast, slow) = (f32::from(pair.0) * scale, f32::from(pair.1) * scale);
        (time_near(fast), time_near(slow), fast, slow)
    });
    let (in_fast, in_slow, fast, slow) =
        trials.max_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1)))?;
    let has_both = in_fast.min(in_slow) > 0.03 * total;
    (has_both && in_fast + in_slow > 0.7 * total).then_some((pair, fast, slow))
}
