//! An analog channel, which shows either the envelope or the carrier itself.

use std::f64::consts::TAU;

use super::resample::Resampler;
use super::{LEAST_CARRIER_RATE, PIECE, Piece};
use crate::dsp::stats::mean;

/// A piece has at most this many samples, whatever the rate.
const LONGEST_PIECE: f64 = 1e6;

/// The middle and the width, in hertz, of a band that holds the carriers of all readers and tags.
const BAND: (f64, f64) = (128.5e3, 50e3);

/// The seconds for which a carrier must fill the band to be believed.
const CARRIER_PROOF: f64 = 0.001;

/// Samples are held within this, so that their squares are finite.
const LARGEST: f32 = 1e12;

pub(crate) struct Analog {
    rate: f64,
    held: Vec<f32>,
    band: Option<Band>,
    carrier: Option<Carrier>,
    resampler: Resampler,
    piece: Piece,
}

impl Analog {
    pub(super) fn new(rate: f64) -> Analog {
        Analog {
            rate,
            held: Vec::new(),
            band: (rate >= LEAST_CARRIER_RATE).then(|| Band::new(rate)),
            carrier: None,
            resampler: Resampler::new(rate),
            piece: Piece::default(),
        }
    }

    pub(super) fn push(&mut self, mut samples: &[f32], sink: &mut dyn FnMut(&Piece)) {
        let piece = (PIECE * self.rate).min(LONGEST_PIECE) as usize;
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(piece - self.held.len()));
            self.held
                .extend(now.iter().map(|sample| sample.clamp(-LARGEST, LARGEST)));
            if self.held.len() == piece {
                self.finish(sink);
            }
            samples = later;
        }
    }

    /// Passes on what is held.
    pub(super) fn finish(&mut self, sink: &mut dyn FnMut(&Piece)) {
        if let Some(band) = &mut self.band {
            let found = band.follow(&self.held, &mut self.piece.cycles);
            if self.carrier.is_none() {
                self.carrier = found.map(|hertz| Carrier::new(hertz / self.rate));
            }
        }
        if let Some(carrier) = &mut self.carrier {
            carrier.detect(&mut self.held);
        }
        self.resampler.push(&self.held, &mut self.piece.envelope);
        self.held.clear();
        self.piece.hand_to(sink);
    }
}

/// A resonator on the carriers' band.
struct Band {
    rate: f64,
    gain: f64,
    feedback: [f64; 2],
    inputs: [f64; 2],
    outputs: [f64; 2],
    taken: u64,
}

impl Band {
    fn new(rate: f64) -> Band {
        let width = (TAU / 2.0 * BAND.1 / rate).tan();
        let gain = width / (1.0 + width);
        let turn = 2.0 * (TAU * BAND.0 / rate).cos();
        let feedback = [turn * (1.0 - gain), 2.0 * gain - 1.0];
        Band {
            rate,
            gain,
            feedback,
            inputs: [0.0; 2],
            outputs: [0.0; 2],
            taken: 0,
        }
    }

    /// Appends the seconds of each rise through zero, and gives the carrier's frequency if most
    /// of some stretch's power is in the band.
    fn follow(&mut self, samples: &[f32], cycles: &mut Vec<f64>) -> Option<f64> {
        let mut carrier = None;
        for stretch in samples.chunks((CARRIER_PROOF * self.rate) as usize) {
            let first = cycles.len();
            let share = self.filter(stretch, cycles);
            // White noise alone puts `gain` of its power in the band.
            if let [start, .., end] = cycles[first..]
                && cycles.len() - first > 50
                && share > (1.0 + self.gain) / 2.0
            {
                carrier.get_or_insert((cycles.len() - first - 1) as f64 / (end - start));
            }
        }
        carrier
    }

    /// Appends the rises, and gives the band's share of the power.
    fn filter(&mut self, samples: &[f32], cycles: &mut Vec<f64>) -> f64 {
        let centre = f64::from(mean(samples));
        let (mut power, mut in_band) = (f64::MIN_POSITIVE, 0.0);
        for input in samples.iter().copied().map(f64::from) {
            let [last, older] = self.outputs;
            // The offset keeps a dying resonance out of the slow subnormal range.
            let fed = self.gain * (input - self.inputs[1]) + 1e-60 + self.feedback[1] * older;
            let output = fed + self.feedback[0] * last;
            if last < 0.0 && output >= 0.0 {
                cycles.push((self.taken as f64 - output / (output - last)) / self.rate);
            }
            (self.inputs, self.outputs) = ([input, self.inputs[0]], [output, last]);
            self.taken += 1;
            power += (input - centre).powi(2);
            in_band += output * output;
        }
        if power > 1e-40 { in_band / power } else { 0.0 }
    }
}

/// Measures a sine's amplitude from two samples about a quarter of a cycle apart. Unlike a
/// rectifier, this leaves no ripple at any sample rate.
struct Carrier {
    /// The cosine of the angle between the two.
    cosine: f32,
    /// The samples from the first of them up to the next input.
    recent: Vec<f32>,
}

impl Carrier {
    fn new(cycles_a_sample: f64) -> Carrier {
        let apart = (0.25 / cycles_a_sample).round().max(1.0);
        Carrier {
            cosine: (TAU * cycles_a_sample * apart).cos() as f32,
            recent: vec![0.0; apart as usize],
        }
    }

    /// Replaces the carrier by its amplitude.
    fn detect(&mut self, samples: &mut [f32]) {
        let (centre, apart) = (mean(samples), self.recent.len());
        self.recent
            .extend(samples.iter().map(|sample| sample - centre));
        let pairs = self.recent.iter().zip(&self.recent[apart..]);
        for (sample, (a, b)) in samples.iter_mut().zip(pairs) {
            *sample = (a * a + b * b - 2.0 * a * b * self.cosine).max(0.0).sqrt();
        }
        self.recent.drain(..samples.len());
    }
}
