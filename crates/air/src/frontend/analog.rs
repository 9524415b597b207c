//! An analog channel, which shows either the envelope or the carrier itself.

use std::f64::consts::TAU;

use super::chunk::{Chunk, LARGEST, MIN_CARRIER_RATE, chunk_len};
use super::downconverter::Downconverter;
use super::resample::Resampler;
use crate::dsp::stats::{extremes, mean, mean_of};

/// The middle and the width, in hertz, of a band that holds the carriers of all readers and tags.
const BAND: (f64, f64) = (128.5e3, 50e3);

/// Seconds for which most of the power must be in that band for a carrier to be detected.
const CARRIER_DETECTION_SECONDS: f64 = 0.001;

/// A clipped carrier has this share of its samples at the limits, and its amplitude is this many
/// times what fits between them. Both hold from an overload of a tenth on.
const CLIPPED_SHARE: f32 = 0.15;
const CLIPPED_AMPLITUDE: f32 = 1.03;

pub(crate) struct Analog {
    rate: f64,
    held: Vec<f32>,
    band: Option<BandPass>,
    carrier: Option<Downconverter>,
    /// The greatest power of a chunk that had the carrier.
    carrier_power: f32,
    resampler: Resampler,
    chunk: Chunk,
}

impl Analog {
    pub(super) fn new(rate: f64) -> Analog {
        Analog {
            rate,
            held: Vec::new(),
            band: (rate >= MIN_CARRIER_RATE).then(|| BandPass::new(rate)),
            carrier: None,
            carrier_power: 0.0,
            resampler: Resampler::new(rate),
            chunk: Chunk::default(),
        }
    }

    pub(crate) fn push(&mut self, mut samples: &[f32], sink: &mut dyn FnMut(&Chunk)) {
        let chunk = chunk_len(self.rate);
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(chunk - self.held.len()));
            self.held
                .extend(now.iter().map(|sample| sample.clamp(-LARGEST, LARGEST)));
            if self.held.len() == chunk {
                self.finish(sink);
            }
            samples = later;
        }
    }

    /// Processes the buffered samples as one chunk.
    pub(crate) fn finish(&mut self, sink: &mut dyn FnMut(&Chunk)) {
        if let Some(band) = &mut self.band {
            let (found, share) = band.follow(&self.held, &mut self.chunk.cycles);
            let centre = mean(&self.held);
            let power = mean_of(&self.held, |sample| (sample - centre).powi(2));
            if let Some(hertz) = found {
                self.carrier
                    .get_or_insert_with(|| Downconverter::new(hertz, self.rate));
                self.chunk.carrier = found;
                self.carrier_power = self.carrier_power.max(power);
            } else if share < 0.1 && power > 0.2 * self.carrier_power {
                // A demodulator's output lets the carrier through only while no tag is there.
                (self.carrier, self.carrier_power) = (None, 0.0);
            }
        }
        if let Some(carrier) = &mut self.carrier {
            let instants = self.resampler.instants(self.held.len());
            carrier.push(&self.held, instants, &mut self.chunk);
            self.chunk.clipped = clipped_share(&self.held, &self.chunk.envelope);
        } else {
            self.resampler.push(&self.held, &mut self.chunk.envelope);
        }
        self.held.clear();
        self.chunk.flush_to(sink);
    }
}

/// The share of `samples` at their limits, if a carrier with this `envelope` does not fit in those.
fn clipped_share(samples: &[f32], envelope: &[f32]) -> Option<f32> {
    let (low, high) = extremes(samples);
    let fitting = CLIPPED_AMPLITUDE * (high - low) / 2.0;
    if mean_of(envelope, |level| f32::from(level > fitting)) < 0.3 {
        return None;
    }
    let share = mean_of(samples, |it| f32::from((it == low) | (it == high)));
    (share > CLIPPED_SHARE).then_some(share)
}

/// A second-order band-pass filter for the carriers.
struct BandPass {
    rate: f64,
    gain: f64,
    feedback: [f64; 2],
    inputs: [f64; 2],
    outputs: [f64; 2],
    taken: u64,
}

impl BandPass {
    fn new(rate: f64) -> BandPass {
        let width = (TAU / 2.0 * BAND.1 / rate).tan();
        let gain = width / (1.0 + width);
        let turn = 2.0 * (TAU * BAND.0 / rate).cos();
        let feedback = [turn * (1.0 - gain), 2.0 * gain - 1.0];
        BandPass {
            rate,
            gain,
            feedback,
            inputs: [0.0; 2],
            outputs: [0.0; 2],
            taken: 0,
        }
    }

    /// Appends the times of the rising zero crossings. Returns the carrier's frequency if most of
    /// some segment's power is in the band, and the band's mean share of the power.
    fn follow(&mut self, samples: &[f32], cycles: &mut Vec<f64>) -> (Option<f64>, f64) {
        if self.taken == 0 {
            // An offset that came as a step would ring like a carrier.
            self.inputs = [samples.first().copied().map_or(0.0, f64::from); 2];
        }
        let (mut found, mut mean_share) = (Vec::new(), 0.0);
        for segment in samples.chunks((CARRIER_DETECTION_SECONDS * self.rate) as usize) {
            let first = cycles.len();
            let share = self.filter(segment, cycles);
            mean_share += share * segment.len() as f64 / samples.len() as f64;
            // White noise alone puts `gain` of its power in the band.
            if let [start, .., end] = cycles[first..]
                && cycles.len() - first > 50
                && share > (1.0 + self.gain) / 2.0
            {
                found.push((cycles.len() - first - 1) as f64 / (end - start));
            }
        }
        // Gaps spoil the count in some segments.
        found.sort_by(f64::total_cmp);
        (found.get(found.len() / 2).copied(), mean_share)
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
