//! Reads a range of a waveform file again, as the lowest and highest level of each column.

use std::collections::VecDeque;
use std::ops::Range;

use tagwire_air::{Decoder, Hints};
use tagwire_capture::{Contents, WaveformReader};
use tagwire_core::{SampleBlock, SampleRate, Samples};
use tagwire_pipeline::Origin;

/// How many samples or edges stay in memory, so that a step back needs no second reading.
const MAX_KEPT: usize = 8 << 20;

/// How many channels apart the wires of one signal are looked for.
const MAX_WIRE_DISTANCE: usize = 2;

/// The time range and the resolution that the screen needs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TraceRequest {
    pub(crate) origin: Origin,
    /// Seconds on the capture's clock.
    pub(crate) seconds: Range<f64>,
    pub(crate) columns: usize,
    /// For a signal on several wires: the channels nearby that change in these seconds are wanted too.
    pub(crate) wires_within: Option<Range<f64>>,
}

/// The lowest and the highest level in each column that has samples.
pub(crate) type Levels = Vec<Option<(f32, f32)>>;

/// One channel of a trace.
pub(crate) struct Lane {
    pub(crate) name: String,
    pub(crate) levels: Levels,
    /// The seconds from one sample to the next.
    pub(crate) sample_time: f64,
}

pub(crate) struct Trace {
    pub(crate) request: TraceRequest,
    /// The frame's own channel comes first.
    pub(crate) lanes: Result<Vec<Lane>, String>,
}

/// One channel's part of a block.
struct SampleRun {
    samples: Range<u64>,
    levels: Samples,
}

impl SampleRun {
    fn size(&self) -> usize {
        16 + match &self.levels {
            Samples::Logic(logic) => logic.edges.len(),
            Samples::Analog(levels) => levels.len(),
        }
    }

    fn extremes(&self, samples: Range<u64>) -> Option<(f32, f32)> {
        let offset = |sample: u64| {
            (sample.clamp(self.samples.start, self.samples.end) - self.samples.start) as usize
        };
        let range = Some(offset(samples.start)..offset(samples.end)).filter(|it| !it.is_empty())?;
        match &self.levels {
            Samples::Analog(levels) => levels.get(range)?.iter().map(|it| (*it, *it)).reduce(widen),
            Samples::Logic(logic) => {
                let passed = logic
                    .edges
                    .partition_point(|edge| *edge as usize <= range.start);
                let level = f32::from(u8::from(logic.starts_high == (passed % 2 == 0)));
                let changes = logic
                    .edges
                    .get(passed)
                    .is_some_and(|edge| (*edge as usize) < range.end);
                Some(if changes { (0.0, 1.0) } else { (level, level) })
            }
        }
    }
}

pub(crate) fn widen(a: (f32, f32), b: (f32, f32)) -> (f32, f32) {
    (a.0.min(b.0), a.1.max(b.1))
}

/// An open file, and its latest samples.
struct SampleCache {
    origin: Origin,
    /// `None` after the end.
    reader: Option<Box<dyn WaveformReader>>,
    /// The names of all the file's channels.
    names: Vec<String>,
    rate: f64,
    kept: VecDeque<SampleRun>,
    size: usize,
}

impl SampleCache {
    fn open(origin: &Origin, sample_rate: Option<f64>) -> Result<SampleCache, String> {
        // Opening a pipe again would wait for ever.
        if !origin.path.is_file() {
            return Err("The samples are not in a file that can be read again.".into());
        }
        let capture = tagwire_capture::open(&origin.path).map_err(|error| error.to_string())?;
        let Contents::Waveform(reader) = capture.contents else {
            return Err("This file holds bits, but not their signal.".into());
        };
        let info = reader.info().clone();
        let mut cache = SampleCache {
            origin: origin.clone(),
            reader: Some(reader),
            names: info.channels.iter().map(|it| it.name.clone()).collect(),
            rate: 1.0,
            kept: VecDeque::new(),
            size: 0,
        };
        if let (Some(rate), _) | (None, SampleRate::Hertz(rate)) = (sample_rate, info.sample_rate) {
            return Ok(SampleCache { rate, ..cache });
        }
        // Only the decoder knows what it took the rate to be.
        let mut decoder =
            Decoder::new(&info, &Hints::default()).map_err(|error| error.to_string())?;
        while decoder.sample_rate().is_none() {
            match cache.next_block() {
                Some(block) => {
                    decoder.push(&block, &mut Vec::new());
                    cache.keep(block);
                }
                None => {
                    decoder.finish(&mut Vec::new());
                    break;
                }
            }
        }
        cache.rate = decoder
            .sample_rate()
            .ok_or("The rate of the samples is not known.")?;
        Ok(cache)
    }

    /// An error counts as the end, since decoding has reported it already.
    fn next_block(&mut self) -> Option<SampleBlock> {
        let block = self.reader.as_mut()?.next_block().ok().flatten();
        self.reader.take_if(|_| block.is_none());
        block
    }

    fn keep(&mut self, block: SampleBlock) {
        let samples = block.first..block.first + u64::from(block.len);
        if let Some(levels) = block.channels.into_iter().nth(self.origin.channel) {
            let run = SampleRun { samples, levels };
            self.size += run.size();
            self.kept.push_back(run);
        }
        while self.size > MAX_KEPT
            && self.kept.len() > 1
            && let Some(oldest) = self.kept.pop_front()
        {
            self.size -= oldest.size();
        }
    }

    /// Where a column starts, in samples; before the file's start, that is below 0.
    fn position(&self, request: &TraceRequest, column: usize) -> f64 {
        let Range { start, end } = request.seconds;
        let seconds = start + (end - start) * column as f64 / request.columns as f64;
        (seconds - self.origin.shift as f64 / 1e9) * self.rate
    }

    fn can_reach(&self, request: &TraceRequest) -> bool {
        let oldest = self.kept.front().map_or(0, |run| run.samples.start);
        self.origin == request.origin && oldest <= self.position(request, 0) as u64
    }

    fn levels(&mut self, request: &TraceRequest) -> Levels {
        // A column also has the next one's first sample, which joins them up.
        let column =
            |at| self.position(request, at) as u64..(self.position(request, at + 1) + 1.0) as u64;
        let columns: Vec<Range<u64>> = (0..request.columns).map(column).collect();
        let mut levels = vec![None; request.columns];
        let mut add = |run: &SampleRun| {
            let first = columns.partition_point(|column| column.end <= run.samples.start);
            let pairs = columns.iter().zip(&mut levels).skip(first);
            for (column, level) in pairs.take_while(|(column, _)| column.start < run.samples.end) {
                *level = run
                    .extremes(column.clone())
                    .into_iter()
                    .chain(*level)
                    .reduce(widen);
            }
        };
        self.kept.iter().for_each(&mut add);
        let end = columns.last().map_or(0, |column| column.end);
        while self.kept.back().is_none_or(|run| run.samples.end < end)
            && let Some(block) = self.next_block()
        {
            self.keep(block);
            self.kept.back().into_iter().for_each(&mut add);
        }
        levels
    }
}

/// Answers trace requests, each of which may take as long as reading the file up to its range.
pub(crate) struct Tracer {
    sample_rate: Option<f64>,
    /// One for each channel of the latest request.
    caches: Vec<SampleCache>,
}

impl Tracer {
    pub(crate) fn new(sample_rate: Option<f64>) -> Tracer {
        Tracer {
            sample_rate,
            caches: Vec::new(),
        }
    }

    pub(crate) fn trace(&mut self, request: TraceRequest) -> Trace {
        let lanes = self.lanes(&request);
        Trace { request, lanes }
    }

    fn lanes(&mut self, request: &TraceRequest) -> Result<Vec<Lane>, String> {
        let own = &request.origin;
        let reach = if request.wires_within.is_some() {
            MAX_WIRE_DISTANCE
        } else {
            0
        };
        self.caches.retain(|cache| {
            cache.origin.path == own.path && cache.origin.channel.abs_diff(own.channel) <= reach
        });
        let mut lanes = vec![self.lane(request)?];
        let Some(seconds) = &request.wires_within else {
            return Ok(lanes);
        };
        let count = self.caches.last().map_or(0, |cache| cache.names.len());
        let nearby = own.channel.saturating_sub(reach)..count.min(own.channel + reach + 1);
        for channel in nearby.filter(|channel| *channel != own.channel) {
            let origin = Origin {
                channel,
                ..own.clone()
            };
            let wanted = TraceRequest {
                origin,
                ..request.clone()
            };
            let whole = TraceRequest {
                seconds: seconds.clone(),
                columns: 1,
                ..wanted.clone()
            };
            if matches!(self.lane(&whole)?.levels[..], [Some((low, high))] if low < high) {
                lanes.push(self.lane(&wanted)?);
            }
        }
        Ok(lanes)
    }

    fn lane(&mut self, request: &TraceRequest) -> Result<Lane, String> {
        let open = self
            .caches
            .extract_if(.., |cache| cache.origin == request.origin)
            .next();
        let cache = match open.filter(|cache| cache.can_reach(request)) {
            Some(cache) => cache,
            None => SampleCache::open(&request.origin, self.sample_rate)?,
        };
        let cache = self.caches.push_mut(cache);
        Ok(Lane {
            name: cache
                .names
                .get(request.origin.channel)
                .cloned()
                .unwrap_or_default(),
            levels: cache.levels(request),
            sample_time: 1.0 / cache.rate,
        })
    }
}
