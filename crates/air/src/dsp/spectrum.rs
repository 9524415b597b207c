//! Power spectra by Welch's method, and the lines in them.

use std::f32::consts::TAU;
use std::sync::OnceLock;

use rustfft::algorithm::Radix4;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftDirection};

use super::stats::quantile;

/// The most samples in a segment, and the most segments that are averaged.
const SEGMENT: usize = 16_384;
const SEGMENTS: usize = 4;

/// The terms of the Blackman-Harris window, whose leakage hides no line beside a carrier.
const WINDOW: [f32; 4] = [0.35875, -0.48829, 0.14128, -0.01168];

/// The discrete Fourier transform in place, after padding with zeros to a power of two.
pub(crate) fn transform(values: &mut Vec<Complex32>) {
    static PLANS: [OnceLock<Radix4<f32>>; 32] = [const { OnceLock::new() }; 32];
    let len = values.len().next_power_of_two();
    values.resize(len, Complex32::ZERO);
    PLANS[len.ilog2() as usize]
        .get_or_init(|| Radix4::new(len, FftDirection::Forward))
        .process(values);
}

/// A spectral line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub(crate) hertz: f64,
    /// The square of its amplitude. A real sine wave has two lines, each with half its power.
    pub(crate) power: f32,
}

/// The power at each frequency, from minus to plus half the sample rate.
pub(crate) struct Spectrum {
    bins: Vec<f32>,
    /// The hertz from one bin to the next.
    spacing: f64,
    /// The hertz within which two lines merge.
    pub(crate) resolution: f64,
}

impl Spectrum {
    pub(crate) fn of(samples: &[Complex32], rate: f64) -> Spectrum {
        let len = samples.len().min(SEGMENT);
        let weight = |at: usize| {
            let cosine = (TAU * (at as f32 + 0.5) / len as f32).cos();
            let double = 2.0 * cosine * cosine - 1.0;
            let terms = [1.0, cosine, double, cosine * (2.0 * double - 1.0)];
            terms.iter().zip(WINDOW).map(|(a, b)| a * b).sum::<f32>()
        };
        let window: Vec<f32> = (0..len).map(weight).collect();
        let count = (2 * samples.len() / SEGMENT).clamp(1, SEGMENTS);
        let mut bins = vec![0.0; len.next_power_of_two()];
        let energy = window.iter().map(|it| it * it).sum::<f32>().max(1.0);
        let scale = (energy * (count * bins.len()) as f32).sqrt().recip();
        for index in 0..count {
            let start = (samples.len() - len) * (2 * index + 1) / (2 * count);
            let weighted = samples[start..].iter().zip(&window);
            let mut segment = weighted.map(|(z, weight)| z * weight * scale).collect();
            transform(&mut segment);
            (bins.iter_mut().zip(segment)).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        }
        Spectrum {
            spacing: rate / bins.len() as f64,
            resolution: 4.0 * rate / len.max(1) as f64,
            bins,
        }
    }

    /// The spectrum of a real signal, without its mean.
    pub(crate) fn of_real(samples: &[f32], rate: f64) -> Spectrum {
        let centre = super::stats::mean(samples);
        let centred: Vec<Complex32> = samples.iter().map(|it| (it - centre).into()).collect();
        Spectrum::of(&centred, rate)
    }

    fn bin(&self, index: i64) -> f32 {
        self.bins[index as usize & (self.bins.len() - 1)]
    }

    /// The bins within `reach` hertz of a frequency.
    fn around(&self, hertz: f64, reach: f64) -> impl Iterator<Item = f32> {
        let index = |hertz: f64| (hertz / self.spacing).round() as i64;
        (index(hertz - reach)..=index(hertz + reach)).map(|index| self.bin(index))
    }

    /// The power of a line at this frequency.
    pub(crate) fn power_at(&self, hertz: f64) -> f32 {
        self.around(hertz, self.resolution / 2.0).sum()
    }

    pub(crate) fn total(&self) -> f32 {
        self.bins.iter().sum()
    }

    /// How many times a line's peak exceeds the usual bin on the louder of its two sides.
    pub(crate) fn prominence(&self, line: Line) -> f32 {
        let reach = 2.0 * self.resolution;
        let side = |sign: f64| {
            let bins = self.around(line.hertz + sign * 1.5 * reach, reach);
            quantile(bins.collect(), 0.5)
        };
        let peak = self.around(line.hertz, 0.0).sum::<f32>();
        peak / side(-1.0).max(side(1.0)).max(f32::MIN_POSITIVE)
    }

    /// The strongest line whose frequency `is_wanted`.
    pub(crate) fn strongest(&self, is_wanted: impl Fn(f64) -> bool) -> Option<Line> {
        self.lines(1, is_wanted).pop()
    }

    /// The `count` strongest lines whose frequency `is_wanted`, the strongest first.
    pub(crate) fn lines(&self, count: usize, is_wanted: impl Fn(f64) -> bool) -> Vec<Line> {
        let half = self.bins.len() as i64 / 2;
        let is_peak = |&at: &i64| self.bin(at) > self.bin(at - 1).max(self.bin(at + 1));
        let mut peaks: Vec<i64> = (1 - half..=half)
            .filter(is_peak)
            .filter(|&at| is_wanted(at as f64 * self.spacing))
            .collect();
        let stronger_first = |a: &i64, b: &i64| self.bin(*b).total_cmp(&self.bin(*a));
        if peaks.len() > count {
            peaks.select_nth_unstable_by(count, stronger_first);
            peaks.truncate(count);
        }
        peaks.sort_by(stronger_first);
        let line = |at: i64| {
            // The window's main lobe is nearly a parabola in decibels.
            let [before, peak, after] =
                [-1, 0, 1].map(|step| f64::from(self.bin(at + step).max(1e-37)).ln());
            let offset = (before - after) / (before - 2.0 * peak + after).min(-1e-9) / 2.0;
            let hertz = (at as f64 + offset) * self.spacing;
            Line {
                hertz,
                power: self.power_at(hertz),
            }
        };
        peaks.into_iter().map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex64;

    use super::*;

    #[test]
    fn a_weak_line_beside_a_strong_one_keeps_its_frequency_and_power() {
        for len in [5000, 16_384, 100_000] {
            let sample = |at: usize| {
                let tone = |hertz: f64| Complex64::cis(std::f64::consts::TAU * hertz * at as f64);
                let sum = tone(60.0 / 250e3) + 0.01 * tone(-777.0 / 250e3);
                Complex32::new(sum.re as f32, sum.im as f32)
            };
            let samples: Vec<_> = (0..len).map(sample).collect();
            let lines = Spectrum::of(&samples, 250e3).lines(2, |_| true);
            for (line, (hertz, power)) in lines.iter().zip([(60.0, 1.0), (-777.0, 1e-4)]) {
                assert!((line.hertz - hertz).abs() < 1.0, "{line:?}");
                assert!((line.power / power - 1.0).abs() < 0.03, "{line:?}");
            }
        }
    }
}
