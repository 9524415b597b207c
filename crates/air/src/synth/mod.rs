//! Making the waveforms of tags, for tests and demonstrations.

mod error;
mod tag;

use std::f64::consts::TAU;
use std::time::Duration;

use tagwire_core::{Channel, ChannelKind, SampleBlock, SampleRate, Samples, WaveformInfo};

use crate::Modulation;
use crate::dsp::stats::{mean, mean_of};
use crate::frontend::FINE_RATE;
use crate::rtf::FIELD;
use crate::ttf::{CARRIER, tiris};
pub use error::Error;
use tag::Emission;
pub use tag::Tag;

/// The most samples that are made, which is over six minutes at 125 kHz.
const MAX_SAMPLES: f64 = 50e6;

/// The rate at which a carrier is sampled unless another is asked for.
const CARRIER_RATE: f64 = 2e6;

/// The seconds between one tag and the next.
const PAUSE: f64 = 0.03;

/// The seconds for which a reader charges a half-duplex tag, and then listens.
const CHARGE: f64 = 0.05;
const LISTEN: f64 = 0.02;

/// How tags are to be recorded.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    /// Samples a second; by default 125 kHz for an envelope and 2 MHz for a carrier.
    pub sample_rate: Option<f64>,
    /// True if to show the carrier itself. A half-duplex tag has no envelope, and always does.
    pub carrier: bool,
    /// The signal's power over that of the white noise that is added, in one sample.
    pub snr_db: Option<f32>,
    /// The seed of that noise.
    pub seed: u64,
    /// How long each tag stays; by default, for a few frames or one dialogue.
    pub duration: Option<Duration>,
    /// The carrier cycles in a bit, in place of the usual number.
    pub clock: Option<u32>,
    /// The modulation, in place of the usual one.
    pub modulation: Option<Modulation>,
    /// By how much the carrier, and so every clock, is too fast.
    pub clock_error_percent: f64,
}

/// One channel of samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    /// The samples; the unloaded field has a strength of 1.
    pub samples: Vec<f32>,
    /// Samples a second.
    pub rate: f64,
    /// True if it shows the carrier, and not its envelope.
    pub is_carrier: bool,
}

impl Recording {
    /// The signal of `tags`, which come one after the other.
    pub fn of(&self, tags: &[Tag]) -> Result<Signal, Error> {
        let emissions = tags.iter().map(|tag| tag.emit(self.modulation, self.clock));
        let emissions = emissions.collect::<Result<Vec<_>, _>>()?;
        let is_carrier = self.carrier
            || emissions
                .iter()
                .any(|emission| matches!(emission, Emission::Tones(_)));
        let rate = self
            .sample_rate
            .unwrap_or(if is_carrier { CARRIER_RATE } else { CARRIER });
        if is_carrier && rate < 500e3 {
            return Err(Error::TooSlow);
        }
        let stays = emissions.iter().map(|emission| self.stay(emission) + PAUSE);
        if stays.sum::<f64>() * rate > MAX_SAMPLES {
            return Err(Error::TooLong);
        }
        let mut signal = Signal {
            samples: Vec::new(),
            rate,
            is_carrier,
        };
        let mut random = fastrand::Rng::with_seed(self.seed);
        for (index, emission) in emissions.iter().enumerate() {
            let start = signal.samples.len();
            let power = self.record(emission, &mut signal);
            if index + 1 < emissions.len() {
                self.record_envelope(&[FIELD], PAUSE, &mut signal);
            }
            if let Some(decibels) = self.snr_db {
                let deviation = (power / 10_f32.powf(decibels / 10.0)).sqrt();
                add_noise(&mut signal.samples[start..], deviation, &mut random);
            }
        }
        Ok(signal)
    }

    fn speed(&self) -> f64 {
        1.0 + self.clock_error_percent / 100.0
    }

    /// The seconds for which a tag is recorded.
    fn stay(&self, emission: &Emission) -> f64 {
        let usual = match emission {
            Emission::Cycle(envelope) => (envelope.len() as f64 * 3.25).max(34_000.0) / FINE_RATE,
            Emission::Once(envelope) => envelope.len() as f64 / FINE_RATE,
            Emission::Tones(_) => CHARGE + LISTEN,
        };
        self.duration
            .map_or(usual / self.speed(), |duration| duration.as_secs_f64())
    }

    /// Appends one tag's signal, and returns its power.
    fn record(&self, emission: &Emission, signal: &mut Signal) -> f32 {
        let envelope = match emission {
            Emission::Cycle(envelope) | Emission::Once(envelope) => envelope,
            Emission::Tones(bits) => return self.record_tones(bits, self.stay(emission), signal),
        };
        self.record_envelope(envelope, self.stay(emission), signal);
        let centre = mean(envelope);
        mean_of(envelope, |level| (level - centre).powi(2))
            / if signal.is_carrier { 2.0 } else { 1.0 }
    }

    /// Appends `seconds` of `envelope`, over and over. Each sample is the mean over its own time.
    fn record_envelope(&self, envelope: &[f32], seconds: f64, signal: &mut Signal) {
        let step = FINE_RATE * self.speed() / signal.rate;
        let probes = (step * 2.0).ceil();
        let level = |position: f64| envelope[position as usize % envelope.len()];
        let (start, is_carrier) = (signal.samples.len(), signal.is_carrier);
        signal
            .samples
            .extend((0..(seconds * signal.rate) as usize).map(|at| {
                let positions = (0..probes as usize)
                    .map(|probe| (at as f64 + (probe as f64 + 0.5) / probes) * step);
                let strength = positions.map(level).sum::<f32>() / probes as f32;
                let turns = (start + at) as f64 * step / 2.0;
                if is_carrier {
                    strength * (TAU * turns + 0.1).sin() as f32
                } else {
                    strength
                }
            }));
    }

    /// Appends charges and a half-duplex tag's answers to them, and gives the power of those.
    fn record_tones(&self, bits: &[u8], seconds: f64, signal: &mut Signal) -> f32 {
        const ANSWER: f32 = 0.25;
        let (tick, mut turns, mut answered) = (self.speed() / signal.rate, 0.0, 0.0);
        for at in 0..(seconds * signal.rate) as usize {
            let is_charging = at as f64 * tick % (CHARGE + LISTEN) < CHARGE;
            let bit = bits
                .get(answered as usize / tiris::CYCLES)
                .filter(|_| !is_charging);
            let step = tiris::TONES[usize::from(bit == Some(&1))] * tick;
            let strength = if is_charging {
                FIELD
            } else {
                bit.map_or(0.0, |_| ANSWER)
            };
            answered = if is_charging { 0.0 } else { answered + step };
            turns += step;
            signal.samples.push(strength * (TAU * turns).sin() as f32);
        }
        ANSWER * ANSWER / 2.0
    }
}

/// Adds white Gaussian noise.
pub(crate) fn add_noise(samples: &mut [f32], deviation: f32, random: &mut fastrand::Rng) {
    for sample in samples {
        let size = (-2.0 * (1.0 - random.f64()).ln()).sqrt();
        *sample += deviation * (size * (TAU * random.f64()).cos()) as f32;
    }
}

impl Signal {
    /// The signal as a file's reader would give it.
    pub fn into_waveform(self) -> (WaveformInfo, impl Iterator<Item = SampleBlock>) {
        const BLOCK: usize = 1 << 14;
        let info = WaveformInfo {
            sample_rate: SampleRate::Hertz(self.rate),
            channels: vec![Channel {
                name: "air".into(),
                kind: ChannelKind::Analog,
            }],
            start_unix_nanos: None,
        };
        let blocks = (0..self.samples.len()).step_by(BLOCK).map(move |first| {
            let samples = self.samples[first..self.samples.len().min(first + BLOCK)].to_vec();
            SampleBlock {
                first: first as u64,
                len: samples.len() as u32,
                channels: vec![Samples::Analog(samples)],
            }
        });
        (info, blocks)
    }
}
