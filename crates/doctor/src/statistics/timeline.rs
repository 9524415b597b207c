//! Traffic over time, in buckets that widen as the capture grows.

use std::time::Duration;

use tagwire_core::Time;

use crate::exchange::PairedFrame;

/// The first width in seconds, which doubles into whole ones.
const FIRST_STEP: f64 = 1.0 / 64.0;

/// Buckets of equal width, from the first frame to the last.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timeline {
    /// Where the first bucket starts; `None` if the capture has no times.
    pub start: Option<Time>,
    /// The width of a bucket: in seconds, or without times in frames.
    pub step: f64,
    /// At most [`Timeline::MOST_BUCKETS`].
    pub buckets: Vec<Bucket>,
    frames: u64,
}

/// What happened in one interval of the capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    /// Frames on both links.
    pub frames: u64,
    /// Those of them that were on the air.
    pub air_frames: u64,
    /// Bytes on the serial line.
    pub bytes: u64,
    /// Frames that are damaged, unanswered or report a failure other than "no tag".
    pub errors: u64,
    /// Frames that report a tag's ID.
    pub reads: u64,
    /// The longest latency on the serial line.
    pub max_latency: Option<Duration>,
    latency_sum: Duration,
    latencies: u64,
}

impl Bucket {
    /// The mean latency on the serial line.
    pub fn mean_latency(&self) -> Option<Duration> {
        let mean = self
            .latency_sum
            .as_nanos()
            .checked_div(self.latencies.into())?;
        Some(Duration::from_nanos(mean as u64))
    }

    fn merged(self, other: &Bucket) -> Bucket {
        Bucket {
            frames: self.frames + other.frames,
            air_frames: self.air_frames + other.air_frames,
            bytes: self.bytes + other.bytes,
            errors: self.errors + other.errors,
            reads: self.reads + other.reads,
            max_latency: self.max_latency.max(other.max_latency),
            latency_sum: self.latency_sum.saturating_add(other.latency_sum),
            latencies: self.latencies + other.latencies,
        }
    }
}

impl Timeline {
    /// A timeline has no more buckets than this.
    pub const MOST_BUCKETS: usize = 120;

    pub(super) fn add(&mut self, paired: &PairedFrame, is_error: bool) {
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        let latency = paired.latency().filter(|_| !is_air);
        let index = self.make_room(frame.time);
        self.frames += 1;
        self.buckets[index] = self.buckets[index].merged(&Bucket {
            frames: 1,
            air_frames: is_air.into(),
            bytes: frame.bytes().len() as u64,
            errors: is_error.into(),
            reads: paired.id().is_some().into(),
            max_latency: latency,
            latency_sum: latency.unwrap_or_default(),
            latencies: latency.is_some().into(),
        });
    }

    /// Gives the index of the bucket for a frame at `time`.
    fn make_room(&mut self, time: Option<Time>) -> usize {
        if self.buckets.is_empty() {
            self.start = time;
            self.step = if time.is_some() { FIRST_STEP } else { 1.0 };
        }
        let place = match (self.start, time) {
            (Some(start), Some(time)) => time.since(start).as_secs_f64(),
            (Some(_), None) => return self.buckets.len() - 1,
            (None, _) => self.frames as f64,
        };
        while place / self.step >= Timeline::MOST_BUCKETS as f64 {
            let join = |pair: &[Bucket]| pair.iter().fold(Bucket::default(), Bucket::merged);
            self.buckets = self.buckets.chunks(2).map(join).collect();
            self.step *= 2.0;
        }
        let index = (place / self.step) as usize;
        if index >= self.buckets.len() {
            self.buckets.resize(index + 1, Bucket::default());
        }
        index
    }
}
