//! Recordings, what can happen to them on the way to a file, and their frames.

use std::collections::BTreeSet;
use std::f64::consts::TAU;
use std::io::Cursor;
use std::ops::Range;

use fastrand::Rng;
use tagwire_air::synth::{Recording, Signal};
use tagwire_air::{BurstDecoder, Decoder, Hints};
use tagwire_capture::{Capture, Contents, WaveformFormat};
use tagwire_core::{Frame, SampleBlock, Time, WaveformInfo};

/// One channel of samples.
#[derive(Clone)]
pub(crate) struct Wave {
    pub(crate) samples: Vec<f32>,
    pub(crate) rate: f64,
}

impl Wave {
    pub(crate) fn of(tag: &str, recording: &Recording) -> Wave {
        let Signal { samples, rate, .. } = recording.of(&[tag.parse().unwrap()]).unwrap();
        Wave { samples, rate }
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.samples.len() as f64 / self.rate
    }

    /// Each sample changed by a function of its second and its value.
    pub(crate) fn map(&self, mut change: impl FnMut(f64, f32) -> f32) -> Wave {
        let samples = self.samples.iter().enumerate();
        let samples = samples.map(|(at, &level)| change(at as f64 / self.rate, level));
        Wave {
            samples: samples.collect(),
            rate: self.rate,
        }
    }

    /// With a mean of 0 and a variance of 1.
    pub(crate) fn normalised(&self) -> Wave {
        let mean = |term: &dyn Fn(f64) -> f64| {
            let terms = self.samples.iter().map(|&level| term(level.into()));
            terms.sum::<f64>() / self.samples.len() as f64
        };
        let centre = mean(&|level| level);
        let deviation = mean(&|level| (level - centre).powi(2)).sqrt();
        self.map(|_, level| ((f64::from(level) - centre) / deviation) as f32)
    }

    pub(crate) fn noisy(&self, snr_db: f32, random: &mut Rng) -> Wave {
        let deviation = 10_f32.powf(-snr_db / 20.0);
        self.normalised()
            .map(|_, level| level + deviation * normal(random))
    }

    /// Sampled at `rate`, while the signal runs at `speed` of each second times its true one.
    pub(crate) fn played(&self, rate: f64, speed: impl Fn(f64) -> f64) -> Wave {
        let (mut samples, mut position) = (Vec::new(), 0.0);
        while let Some(&[before, after]) =
            self.samples.get(position as usize..position as usize + 2)
        {
            samples.push(before + (after - before) * f64::fract(position) as f32);
            position += speed(samples.len() as f64 / rate) * self.rate / rate;
        }
        Wave { samples, rate }
    }

    /// Through a low-pass filter of one pole.
    pub(crate) fn smoothed(&self, hertz: f64) -> Wave {
        let share = 1.0 - (-TAU * hertz / self.rate).exp() as f32;
        let mut held = self.samples[0];
        self.map(|_, level| {
            held += share * (level - held);
            held
        })
    }

    /// Through a coupling capacitor.
    pub(crate) fn coupled(&self, hertz: f64) -> Wave {
        let mut slow = self.smoothed(hertz).samples.into_iter();
        self.map(|_, level| level - slow.next().unwrap())
    }

    pub(crate) fn cut(&self, range: Range<usize>) -> Wave {
        Wave {
            samples: self.samples[range].to_vec(),
            rate: self.rate,
        }
    }

    pub(crate) fn then(&self, next: &Wave) -> Wave {
        assert_eq!(self.rate, next.rate);
        Wave {
            samples: [&self.samples[..], &next.samples].concat(),
            rate: self.rate,
        }
    }

    /// Noise at this one's rate.
    pub(crate) fn hiss(&self, seconds: f64, deviation: f32, random: &mut Rng) -> Wave {
        let samples = (0..(seconds * self.rate) as usize).map(|_| deviation * normal(random));
        Wave {
            samples: samples.collect(),
            rate: self.rate,
        }
    }

    pub(crate) fn frames(&self) -> Vec<Frame> {
        self.frames_with(&Hints::default())
    }

    pub(crate) fn frames_with(&self, hints: &Hints) -> Vec<Frame> {
        let signal = Signal {
            samples: self.samples.clone(),
            rate: self.rate,
            is_carrier: false,
        };
        let (info, blocks) = signal.into_waveform();
        decode(&info, hints, blocks)
    }

    /// Its frames, once it has been written as such a file and read again.
    pub(crate) fn frames_as(&self, format: WaveformFormat) -> Vec<Frame> {
        let mut file = Cursor::new(Vec::new());
        format.write(&mut file, &self.samples, self.rate).unwrap();
        file.set_position(0);
        frames_of(tagwire_capture::read(file).unwrap())
    }
}

pub(crate) fn normal(random: &mut Rng) -> f32 {
    (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (std::f32::consts::TAU * random.f32()).cos()
}

/// The frames of a waveform, which must keep every promise that a decoder makes of them.
pub(crate) fn decode(
    info: &WaveformInfo,
    hints: &Hints,
    blocks: impl Iterator<Item = SampleBlock>,
) -> Vec<Frame> {
    let (mut decoder, mut frames) = (Decoder::new(info, hints).unwrap(), Vec::new());
    let mut promises = vec![(0, Time::ZERO)];
    for block in blocks {
        decoder.push(&block, &mut frames);
        promises.push((frames.len(), decoder.settled()));
    }
    decoder.finish(&mut frames);
    assert!(frames.is_sorted_by_key(|frame| frame.time));
    assert!(promises.is_sorted());
    for (given, settled) in promises {
        assert!(
            frames
                .get(given)
                .is_none_or(|next| next.time >= Some(settled))
        );
    }
    for (n, frame) in (1..).zip(&frames) {
        assert_eq!(frame.n, n);
        assert!(frame.time <= frame.end);
        assert!(tagwire_air::frame_names().any(|name| name == frame.name));
        for field in &frame.fields {
            let is_listed = tagwire_air::field_names().any(|name| name == field.name);
            assert!(is_listed, "{}", field.name);
        }
    }
    frames
}

pub(crate) fn frames_of(capture: Capture) -> Vec<Frame> {
    match capture.contents {
        Contents::Waveform(mut reader) => {
            let info = reader.info().clone();
            let blocks = std::iter::from_fn(|| reader.next_block().unwrap());
            decode(&info, &Hints::default(), blocks)
        }
        Contents::Frame(frame) => vec![*frame],
        Contents::Bits(bursts) => {
            let (mut decoder, mut frames) = (BurstDecoder::new(&Hints::default()), Vec::new());
            bursts.for_each(|burst| decoder.push(&burst.unwrap(), &mut frames));
            decoder.finish(&mut frames);
            frames
        }
        Contents::Records(_) => panic!("this is a serial capture"),
    }
}

/// A field as it is printed; `-` where it is absent.
pub(crate) fn shown(frame: &Frame, field: &str) -> String {
    frame.field(field).map_or("-".into(), ToString::to_string)
}

pub(crate) fn ids(frames: &[Frame]) -> BTreeSet<String> {
    let ids = frames.iter().filter_map(|frame| frame.field("id"));
    ids.map(ToString::to_string).collect()
}

#[track_caller]
pub(crate) fn number(frame: &Frame, field: &str) -> f64 {
    shown(frame, field).parse().unwrap()
}
