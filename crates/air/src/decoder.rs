//! From a waveform's blocks to one stream of frames.

use std::collections::HashMap;

use tagwire_core::{
    Frame, Protocol, SampleBlock, SampleRate, Samples, SourceId, Time, Value, WaveformInfo,
};

use crate::channel::ChannelDecoder;
use crate::frontend::proxmark_rate;
use crate::{Error, Hints, SAMPLE_RATES};

/// Samples needed to detect the rate of a Proxmark3 file.
const RATE_DETECTION_SAMPLES: u64 = 8192;

/// Finds the frames on the air in a waveform, with memory that does not grow with its length.
///
/// Frames come in the order of time and are numbered from 1. Their `source` is the index of their
/// channel, and their secrets are marked but not masked.
pub struct Decoder {
    info: WaveformInfo,
    hints: Hints,
    rate: Option<f64>,
    /// The blocks that wait for the rate to be known.
    held: Vec<SampleBlock>,
    /// The channels that may still be the air, by their index.
    channels: Vec<(usize, ChannelDecoder)>,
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
            channels: Vec::new(),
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
        if self.rate.is_none() {
            self.held.push(block.clone());
            if block.first + u64::from(block.len) >= RATE_DETECTION_SAMPLES {
                self.start_on_held();
            }
        } else {
            self.push_to_channels(block);
        }
        self.emit(self.searched(), frames);
    }

    /// Appends the frames that were waiting for more samples.
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        if self.rate.is_none() {
            self.start_on_held();
        }
        self.channels
            .iter_mut()
            .for_each(|(_, channel_decoder)| channel_decoder.finish());
        self.emit(Time::MAX, frames);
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
        self.channels.retain(|(index, _)| *index != channel);
    }

    fn start(&mut self, rate: f64) {
        let Decoder { info, hints, .. } = &*self;
        let channels = info.channels.iter().enumerate();
        let wanted = channels
            .filter(|(index, _)| hints.channels.is_empty() || hints.channels.contains(index));
        self.channels = wanted
            .map(|(index, channel)| (index, ChannelDecoder::new(channel.kind, rate, hints)))
            .collect();
        self.rate = Some(rate);
    }

    fn start_on_held(&mut self) {
        let held = std::mem::take(&mut self.held);
        let samples = held.iter().flat_map(|block| match block.channels.first() {
            Some(Samples::Analog(samples)) => samples.as_slice(),
            _ => &[],
        });
        self.start(proxmark_rate(
            &samples
                .take(RATE_DETECTION_SAMPLES as usize)
                .copied()
                .collect::<Vec<_>>(),
        ));
        held.iter().for_each(|block| self.push_to_channels(block));
    }

    fn push_to_channels(&mut self, block: &SampleBlock) {
        for (index, channel_decoder) in &mut self.channels {
            if let Some(samples) = block.channels.get(*index) {
                channel_decoder.push(samples, block.len);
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
