//! From samples of the carrier itself to its amplitude and phase.

use std::f64::consts::TAU;

use rustfft::num_complex::{Complex32, Complex64};

use super::chunk::{Chunk, FINE_RATE, Tuning};
use crate::dsp::stats::mean;

/// The taps that are multiplied at once.
const LANES: usize = 4;

/// A complex band-pass filter that is evaluated at [`FINE_RATE`], and a mixer after it.
///
/// The filter has a zero at the carrier's mirror image, so that unlike a rectifier it leaves no
/// ripple at any sample rate. It has another at DC, so that a level that stands still, as a
/// comparator's does in a gap, is no carrier.
pub(super) struct Downconverter {
    hertz: f64,
    /// The real and the imaginary parts of the taps, for the oldest sample first.
    taps: Vec<[[f32; LANES]; 2]>,
    /// The samples before the next input that the filter needs.
    recent: Vec<f32>,
    /// The carrier's cycles in a sample, and its phase in cycles at the next input.
    frequency: f64,
    phase: f64,
}

impl Downconverter {
    pub(super) fn new(hertz: f64, rate: f64) -> Downconverter {
        let frequency = hertz / rate;
        let turn = |samples: usize| Complex64::cis(TAU * frequency * samples as f64);
        let [quarter, half, averaged] = [0.25 / frequency, 0.5 / frequency, rate / FINE_RATE]
            .map(|samples| samples.round().max(1.0) as usize);
        let mut by_delay =
            vec![Complex64::ZERO; (quarter + half + averaged).next_multiple_of(LANES)];
        for delay in 0..averaged {
            for (later, sign) in [(0, 1.0), (half, -1.0)] {
                by_delay[delay + later] += sign * turn(delay);
                by_delay[delay + later + quarter] -= sign * turn(delay) * turn(quarter).conj();
            }
        }
        let responses = by_delay.iter().enumerate();
        let gain: Complex64 = responses.map(|(delay, tap)| tap * turn(delay).conj()).sum();
        let taps: Vec<Complex64> = by_delay.iter().rev().map(|tap| 2.0 * tap / gain).collect();
        let parts = |taps: &[Complex64; LANES]| {
            [taps.map(|tap| tap.re as f32), taps.map(|tap| tap.im as f32)]
        };
        Downconverter {
            hertz,
            taps: taps.as_chunks().0.iter().map(parts).collect(),
            recent: Vec::new(),
            frequency,
            phase: 0.0,
        }
    }

    /// Appends the baseband and the envelope at these indices of `samples` to `chunk`.
    pub(super) fn push(
        &mut self,
        samples: &[f32],
        instants: impl Iterator<Item = usize>,
        chunk: &mut Chunk,
    ) {
        let len = self.taps.len() * LANES;
        if self.recent.is_empty() {
            self.recent.resize(len - 1, mean(samples));
        }
        self.recent.extend_from_slice(samples);
        let turn = |samples: usize| Complex64::cis(-TAU * self.frequency * samples as f64);
        // The instants are less than a cycle apart, and so less than the filter's length.
        let steps: Vec<Complex64> = (0..=len).map(turn).collect();
        let (mut mixer, mut last) = (Complex64::cis(-TAU * self.phase), 0);
        chunk.baseband.extend(instants.map(|at| {
            mixer *= steps[(at - std::mem::replace(&mut last, at)).min(len)];
            let (mut re, mut im) = ([0.0; LANES], [0.0; LANES]);
            let inputs = self.recent[at..at + len].as_chunks::<LANES>().0;
            for (input, [real, imaginary]) in inputs.iter().zip(&self.taps) {
                for lane in 0..LANES {
                    re[lane] += input[lane] * real[lane];
                    im[lane] += input[lane] * imaginary[lane];
                }
            }
            Complex32::new(re.iter().sum(), im.iter().sum())
                * Complex32::new(mixer.re as f32, mixer.im as f32)
        }));
        (chunk.envelope).extend(chunk.baseband.iter().map(|it| it.norm_sqr().sqrt()));
        chunk.tuning = Some(Tuning {
            hertz: self.hertz,
            is_quadrature: false,
        });
        self.phase = (self.phase + self.frequency * samples.len() as f64).fract();
        self.recent.drain(..samples.len());
    }
}
