//! The I and Q channels of a software-defined radio, which need not be tuned to the carrier.

use rustfft::num_complex::Complex32;

use super::chunk::{Chunk, LARGEST, Tuning, chunk_len};
use super::resample::Resampler;
use crate::dsp::filters::oscillator;
use crate::dsp::spectrum::{Line, Spectrum};
use crate::dsp::stats::mean;

/// A carrier's line stands this many times above the spectrum around it.
const PROMINENCE: f32 = 100.0;

/// The most samples in which the carrier is looked for, and the seconds over which it must keep
/// its phase for the tuning to be kept.
const SEARCHED: usize = 8192;
const COHERENCE_SECONDS: f64 = 0.001;

/// From this many hertz off tune on, a chunk's mean is the receiver's own offset.
const MIN_OFFSET: f64 = 300.0;

pub(crate) struct Quadrature {
    rate: f64,
    held: Vec<Complex32>,
    /// Where the carrier was last found, in hertz.
    hertz: Option<f64>,
    /// The mixer's phase in cycles at the next sample.
    phase: f64,
    resamplers: [Resampler; 2],
    chunk: Chunk,
}

impl Quadrature {
    pub(crate) fn new(rate: f64) -> Quadrature {
        Quadrature {
            rate,
            held: Vec::new(),
            hertz: None,
            phase: 0.0,
            resamplers: [Resampler::new(rate), Resampler::new(rate)],
            chunk: Chunk::default(),
        }
    }

    pub(crate) fn push(&mut self, i: &[f32], q: &[f32], sink: &mut dyn FnMut(&Chunk)) {
        let len = chunk_len(self.rate);
        for sample in complex(i, q) {
            self.held.push(sample);
            if self.held.len() == len {
                self.finish(sink);
            }
        }
    }

    /// Processes the buffered samples as one chunk.
    pub(crate) fn finish(&mut self, sink: &mut dyn FnMut(&Chunk)) {
        let mut mixed = self.mix();
        if !self.is_coherent(&mixed) {
            let middle = &self.held[self.held.len().saturating_sub(SEARCHED) / 2..];
            let spectrum = Spectrum::of(&middle[..middle.len().min(SEARCHED)], self.rate);
            if let Some(line) = carrier(&spectrum) {
                self.hertz = Some(line.hertz);
                mixed = self.mix();
            }
        }
        let turns = self.hertz.unwrap_or(0.0) / self.rate * self.held.len() as f64;
        self.phase = (self.phase + turns).fract();
        let parts: [Vec<f32>; 2] = mixed.iter().map(|it| (it.re, it.im)).unzip().into();
        let mut resampled = [Vec::new(), Vec::new()];
        for ((resampler, part), out) in self.resamplers.iter_mut().zip(parts).zip(&mut resampled) {
            resampler.push(&part, out);
        }
        let chunk = &mut self.chunk;
        chunk.baseband.extend(complex(&resampled[0], &resampled[1]));
        (chunk.envelope).extend(chunk.baseband.iter().map(|it| it.norm_sqr().sqrt()));
        chunk.tuning = self.hertz.map(|hertz| Tuning {
            hertz,
            is_quadrature: true,
        });
        self.held.clear();
        chunk.flush_to(sink);
    }

    /// The buffered samples with the carrier at zero.
    fn mix(&self) -> Vec<Complex32> {
        let hertz = self.hertz.unwrap_or(0.0);
        let turns = hertz.abs() / self.rate * self.held.len() as f64;
        let offset = match hertz.abs() > MIN_OFFSET && turns > 8.0 {
            true => tapered_mean(&self.held),
            false => Complex32::ZERO,
        };
        let mixer = oscillator(-hertz / self.rate, -self.phase);
        let pairs = self.held.iter().zip(mixer);
        pairs.map(|(it, mixer)| (it - offset) * mixer).collect()
    }

    /// True if the mixer is tuned, and most of the power of its output is near zero.
    fn is_coherent(&self, mixed: &[Complex32]) -> bool {
        let blocks = mixed.chunks((COHERENCE_SECONDS * self.rate) as usize + 1);
        let near = blocks.map(|it| it.iter().sum::<Complex32>().norm_sqr() / it.len() as f32);
        let all: f32 = mixed.iter().map(Complex32::norm_sqr).sum();
        self.hertz.is_some() && near.sum::<f32>() >= 0.5 * all
    }
}

fn complex(i: &[f32], q: &[f32]) -> impl Iterator<Item = Complex32> {
    let bounded = |it: &f32| it.clamp(-LARGEST, LARGEST);
    (i.iter().zip(q)).map(move |(i, q)| Complex32::new(bounded(i), bounded(q)))
}

/// The mean under a smooth window, into which a tone hardly leaks.
fn tapered_mean(samples: &[Complex32]) -> Complex32 {
    let len = samples.len() as f32;
    let weighted = samples.iter().enumerate().map(|(at, sample)| {
        let place = (at as f32 + 0.5) / len;
        sample * (30.0 * (place * (1.0 - place)).powi(2))
    });
    weighted.sum::<Complex32>() / len
}

fn carrier(spectrum: &Spectrum) -> Option<Line> {
    let line = spectrum.strongest(|_| true)?;
    (spectrum.prominence(line) > PROMINENCE).then_some(line)
}

/// True if two channels are I and Q of a carrier that is off tune: a line with much of the power
/// and no mirror image. Any other two signals have as much power below zero as above.
pub(crate) fn is_quadrature(i: &[f32], q: &[f32], rate: f64) -> bool {
    let centre = Complex32::new(mean(i), mean(q));
    let centred: Vec<Complex32> = complex(i, q).map(|it| it - centre).collect();
    let spectrum = Spectrum::of(&centred, rate);
    carrier(&spectrum).is_some_and(|line| {
        line.power > 0.3 * spectrum.total() && line.power > 30.0 * spectrum.power_at(-line.hertz)
    })
}
