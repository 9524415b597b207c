//! From a waveform's blocks to one stream of frames.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tagwire_core::{
    AirMeasurements, ChannelKind, Condition, Frame, Protocol, SampleBlock, SampleRate, Samples,
    SourceId, Time, Value, WaveformInfo,
};

use crate::channel::ChannelDecoder;
use crate::frontend::{Frontend, Quadrature, is_quadrature, proxmark_rate};
use crate::{Error, Hints, SAMPLE_RATES};

/// Samples needed to detect the rate of a Proxmark3 file.
const RATE_DETECTION_SAMPLES: u64 = 8192;

/// Two channels are tested for being I and Q over this many seconds at a time, or this many samples.
const QUADRATURE_TEST: (f64, f64) = (0.25, 250e3);

/// Finds the frames on the air in a waveform, with memory that does not grow with its length.
///
/// Frames come in the order of time and are numbered from 1. Their `source` is the index of their
/// channel, and their secrets are marked but not masked.
pub struct Decoder {
    info: WaveformInfo,
    hints: Hints,
    rate: Option<f64>,
    /// The blocks that wait for the rate to be known, or for the test for I and Q.
    held: Vec<SampleBlock>,
    /// The first of two channels that are I and Q.
    quadrature: Option<usize>,
    /// The samples of each channel so far.
    taken: u64,
    /// The channels that may still be the air, by their index.
    channels: Vec<(usize, ChannelDecoder)>,
    /// The channels that carry something else. They may be known before the rate is.
    ignored: HashSet<usize>,
    frame_count: u64,
    /// For each channel, the number that its last command was given.
    commands: HashMap<SourceId, u64>,
}

impl Decoder {
    /// A decoder for the waveform that `info` describes.
    pub fn new(info: &WaveformInfo, hints: &Hints) -> Result<Decoder, Error> {
        let rate = match (hints.sample_rate, info.sample_rate) {
            (Some(rate), _) | (None, SampleRate::Hertz(rate)) => Some(rate),
            (None, SampleRate::PerCarrierCycle) => None,
            (None, SampleRate::Unknown) => return Err(Error::NoSampleRate),
        };
        let mut decoder = Decoder {
            info: info.clone(),
            hints: hints.clone(),
            rate: None,
            held: Vec::new(),
            quadrature: None,
            taken: 0,
            channels: Vec::new(),
            ignored: HashSet::new(),
            frame_count: 0,
            commands: HashMap::new(),
        };
        match rate {
            Some(rate) if SAMPLE_RATES.contains(&rate) => decoder.start(rate),
            Some(rate) => return Err(Error::SampleRate(rate)),
            None => {}
        }
        Ok(decoder)
    }

    /// The samples a second that times are counted in; of a Proxmark3 file, known after its start.
    pub fn sample_rate(&self) -> Option<f64> {
        self.rate
    }

    /// Takes the next block, and appends the frames that nothing can come before.
    pub fn push(&mut self, block: &SampleBlock, frames: &mut Vec<Frame>) {
        self.taken = block.first + u64::from(block.len);
        let wanted = match self.rate {
            None => RATE_DETECTION_SAMPLES,
            Some(rate) if self.may_be_quadrature() => {
                (QUADRATURE_TEST.0 * rate).min(QUADRATURE_TEST.1) as u64
            }
            Some(_) => 0,
        };
        if wanted == 0 && self.held.is_empty() {
            self.push_to_channels(block);
        } else {
            self.held.push(block.clone());
            if self.taken.saturating_sub(self.held[0].first) >= wanted {
                self.release_held();
            }
        }
        self.emit(self.searched(), frames);
    }

    /// Appends the frames that were waiting for more samples.
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        self.release_held();
        self.channels
            .iter_mut()
            .for_each(|(_, channel_decoder)| channel_decoder.finish());
        self.emit(Time::MAX, frames);
    }

    /// The two channels that are I and Q, if any are. Their frames have the first as their source.
    pub fn quadrature_channels(&self) -> Option<[usize; 2]> {
        self.quadrature.map(|first| [first, first + 1])
    }

    /// What has been measured of the field so far, on the channel that shows most of it.
    pub fn measurements(&self) -> Option<AirMeasurements> {
        let sample_rate = self.rate?;
        let each = self.channels.iter().rev().map(|(_, it)| it.conditions());
        let weight = |condition: &Condition| match condition {
            Condition::NoField | Condition::TwoLevels => 0,
            Condition::Pulses { .. } | Condition::Modulation { period: None } => 1,
            Condition::Field { .. } | Condition::Alias { .. } => 100,
            _ => 10,
        };
        Some(AirMeasurements {
            duration: Time::from_seconds(self.taken as f64 / sample_rate).since(Time::ZERO),
            sample_rate,
            conditions: each.max_by_key(|all| all.iter().map(weight).sum::<u32>())?,
        })
    }

    /// No frame that is yet to come out starts before this.
    pub fn settled(&self) -> Time {
        let waiting = self.channels.iter().filter_map(|(_, it)| it.earliest());
        waiting.fold(self.searched(), Time::min)
    }

    /// No frame that is yet to be found starts before this.
    fn searched(&self) -> Time {
        let each = self
            .channels
            .iter()
            .map(|(_, channel_decoder)| channel_decoder.settled());
        let has_started = self.rate.is_some();
        each.min()
            .unwrap_or(Time::from_nanos(if has_started { i64::MAX } else { 0 }))
    }

    /// Stops decoding a channel that has turned out to carry something else.
    pub fn ignore(&mut self, channel: usize) {
        self.ignored.insert(channel);
        self.channels.retain(|(index, _)| *index != channel);
    }

    fn start(&mut self, rate: f64) {
        let Decoder { info, hints, .. } = &*self;
        let channels = info.channels.iter().enumerate();
        let wanted = channels
            .filter(|(index, _)| hints.channels.is_empty() || hints.channels.contains(index))
            .filter(|(index, _)| !self.ignored.contains(index));
        self.channels = wanted
            .map(|(index, channel)| {
                let frontend = Frontend::new(channel.kind, rate);
                (
                    index,
                    ChannelDecoder::new(frontend, rate, Duration::ZERO, hints),
                )
            })
            .collect();
        let Decoder { info, hints, .. } = &*self;
        let is_named = |index: usize, name: &str| {
            (info.channels.get(index)).is_some_and(|it| {
                it.kind == ChannelKind::Analog && it.name.eq_ignore_ascii_case(name)
            })
        };
        let is_pair = |&first: &usize| {
            is_named(first, "I") && is_named(first + 1, "Q") && hints.channels.is_empty()
        };
        if let Some(first) = (0..info.channels.len()).find(is_pair) {
            self.start_quadrature(first, rate, 0);
        }
        self.rate = Some(rate);
    }

    /// Reads the channel `first` and the next as I and Q, from `sample` on, and no others.
    fn start_quadrature(&mut self, first: usize, rate: f64, sample: u64) {
        let start = Time::from_seconds(sample as f64 / rate).since(Time::ZERO);
        let frontend = Frontend::Quadrature(Quadrature::new(rate));
        let decoder = ChannelDecoder::new(frontend, rate, start, &self.hints);
        (self.channels, self.quadrature) = (vec![(first, decoder)], Some(first));
    }

    /// True for a stereo recording in which neither channel has shown anything on its own.
    fn may_be_quadrature(&self) -> bool {
        let is_analog = |it: &tagwire_core::Channel| it.kind == ChannelKind::Analog;
        (self.info.channels.len(), self.channels.len()) == (2, 2)
            && self.info.channels.iter().all(is_analog)
            && self.hints.channels.is_empty()
            && self.frame_count == 0
    }

    /// Decides what the held blocks were waiting for, and decodes them.
    fn release_held(&mut self) {
        let held = std::mem::take(&mut self.held);
        let samples = |channel: usize, most: usize| -> Vec<f32> {
            let all = held.iter().flat_map(|it| match it.channels.get(channel) {
                Some(Samples::Analog(samples)) => samples.as_slice(),
                _ => &[],
            });
            all.take(most).copied().collect()
        };
        match (self.rate, held.first()) {
            (None, _) => self.start(proxmark_rate(&samples(0, RATE_DETECTION_SAMPLES as usize))),
            (Some(rate), Some(first))
                if self.may_be_quadrature()
                    && is_quadrature(&samples(0, usize::MAX), &samples(1, usize::MAX), rate) =>
            {
                self.start_quadrature(0, rate, first.first);
            }
            _ => {}
        }
        held.iter().for_each(|block| self.push_to_channels(block));
    }

    fn push_to_channels(&mut self, block: &SampleBlock) {
        for (index, channel_decoder) in &mut self.channels {
            if let Some(channels) = block.channels.get(*index..) {
                channel_decoder.push(channels, block.len);
            }
        }
    }

    /// Appends the frames that start before `until`.
    fn emit(&mut self, until: Time, frames: &mut Vec<Frame>) {
        let is_due = |frame: &Frame| frame.time < Some(until);
        if self.hints.channels.is_empty() && self.channels.len() > 1 {
            self.choose_channel(is_due);
        }
        let first = frames.len();
        for (index, channel_decoder) in &mut self.channels {
            let due = channel_decoder
                .frames()
                .extract_if(.., |frame| is_due(frame));
            frames.extend(due.map(|frame| Frame {
                source: SourceId(*index as u16),
                ..frame
            }));
        }
        frames[first..].sort_by_key(|frame| frame.time);
        for frame in &mut frames[first..] {
            self.frame_count += 1;
            if frame.request.is_some() {
                frame.request = self.commands.get(&frame.source).copied();
            } else if frame.n > 0 {
                self.commands.insert(frame.source, self.frame_count);
            }
            frame.n = self.frame_count;
        }
    }

    /// Keeps only the channel that shows a known tag best. Until one does, only the busiest
    /// channel's frames are emitted, because several probes on one signal would repeat them.
    fn choose_channel(&mut self, is_due: impl Fn(&Frame) -> bool) {
        let has_frames = |(_, channel_decoder): &mut (usize, ChannelDecoder)| {
            channel_decoder.frames().iter().any(&is_due)
        };
        if !self.channels.iter_mut().any(has_frames) {
            return;
        }
        let scores = self
            .channels
            .iter_mut()
            .map(|(index, channel_decoder)| (score(channel_decoder.frames()), *index));
        let Some(((known, ..), best)) =
            scores.reduce(|best, next| if next.0 > best.0 { next } else { best })
        else {
            return;
        };
        self.channels.retain_mut(|(index, channel_decoder)| {
            channel_decoder
                .frames()
                .retain(|frame| *index == best || !is_due(frame));
            *index == best || known == 0
        });
    }
}

/// Ranks a channel by its valid frames of known families, then by the time that frames fill, then
/// by SNR.
fn score(frames: &[Frame]) -> (usize, u128, i64) {
    let is_known = |frame: &&Frame| {
        frame.protocol != Protocol::Raw && frame.name != "unknown" && !frame.is_damaged()
    };
    let length = |frame: &Frame| frame.time.zip(frame.end).map(|(time, end)| end.since(time));
    let filled: std::time::Duration = frames.iter().filter_map(length).sum();
    let snr = frames
        .iter()
        .filter_map(|frame| match frame.field("snr_db") {
            Some(Value::Real(decibels)) => Some((decibels * 10.0) as i64),
            _ => None,
        });
    (
        frames.iter().filter(is_known).count(),
        filled.as_millis() / 10,
        snr.sum(),
    )
}
