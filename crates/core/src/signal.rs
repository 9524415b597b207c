//! What a waveform file holds, before any decoding.

use crate::{Sender, Time};

/// How fast a waveform was sampled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SampleRate {
    /// Samples a second.
    Hertz(f64),
    /// The file does not say, but its kind usually holds one sample for each carrier cycle.
    PerCarrierCycle,
    /// The file does not say.
    Unknown,
}

/// What a channel's samples are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelKind {
    /// High or low.
    Logic,
    /// A level on any scale.
    Analog,
}

/// One probe of a recorder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Channel {
    /// The name that the file gives it, or its number.
    pub name: String,
    /// Which [`Samples`] it has.
    pub kind: ChannelKind,
}

/// What is known of a waveform as a whole.
#[derive(Clone, Debug, PartialEq)]
pub struct WaveformInfo {
    /// The rate of every channel.
    pub sample_rate: SampleRate,
    /// The channels, in the order of [`SampleBlock::channels`].
    pub channels: Vec<Channel>,
    /// The date of the first sample, in nanoseconds since 1970 UTC.
    pub start_unix_nanos: Option<i64>,
}

/// A logic channel as its edges, so that the cost follows the signal and not the sample rate.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogicSamples {
    /// The level of the block's first sample.
    pub starts_high: bool,
    /// The rising offsets, all above 0, of the samples that differ from the one before.
    pub edges: Vec<u32>,
}

/// One channel's part of a block.
#[derive(Clone, Debug, PartialEq)]
pub enum Samples {
    /// A logic channel.
    Logic(LogicSamples),
    /// An analog channel; every value is finite.
    Analog(Vec<f32>),
}

/// A stretch of a waveform. Blocks follow each other without gaps.
#[derive(Clone, Debug, PartialEq)]
pub struct SampleBlock {
    /// The number of samples before this block.
    pub first: u64,
    /// The number of samples in each channel.
    pub len: u32,
    /// The channels.
    pub channels: Vec<Samples>,
}

/// Air bits that another tool has demodulated, or that a person typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BitBurst {
    /// When it began, where the file's times can be trusted.
    pub time: Option<Time>,
    /// The tag, the reader, or unknown.
    pub from: Sender,
    /// The bits in air order, each 0 or 1.
    pub bits: Vec<u8>,
}
