//! A logic channel, which shows either a demodulator's output or the carrier's sign.

use tagwire_core::LogicSamples;

use super::chunk::{CHUNK_SECONDS, Chunk, FINE_RATE, MIN_CARRIER_RATE};

/// After this many chunks without an edge, silence is skipped and so costs nothing.
const LONGEST_SILENCE: u32 = 32;

/// A longer pause between edges, in seconds, is a gap in the carrier.
const CARRIER_PAUSE: f64 = 13e-6;

/// This many edges at the carrier's pace are more than a comparator's chatter.
const CARRIER_EDGES: usize = 512;

/// With more edges than this, a chunk is rendered before it is full. No tag's signal is so busy.
const MAX_EDGES: usize = 1 << 20;

/// Seconds for which rendered edges are kept: longer than a frame and the wait for it.
const EDGE_HISTORY: f64 = 0.4;

pub(crate) struct Logic {
    rate: f64,
    /// The samples taken so far.
    taken: u64,
    /// The level after the last of them.
    is_high: Option<bool>,
    /// The seconds of the latest edges.
    edges: Vec<f64>,
    /// The first of them that is not rendered yet.
    next: usize,
    /// The level before that one.
    was_high: bool,
    /// The samples of the envelope that were rendered or skipped.
    rendered: u64,
    /// The chunks since the last edge.
    silent: u32,
    shows_carrier: bool,
    chunk: Chunk,
}

impl Logic {
    pub(super) fn new(rate: f64) -> Logic {
        Logic {
            rate,
            taken: 0,
            is_high: None,
            edges: Vec::new(),
            next: 0,
            was_high: false,
            rendered: 0,
            silent: LONGEST_SILENCE,
            shows_carrier: false,
            chunk: Chunk::default(),
        }
    }

    /// Takes the next `len` samples, for [`Logic::render_chunk`].
    pub(crate) fn push(&mut self, samples: &LogicSamples, len: u32) {
        let horizon = self.rendered as f64 / FINE_RATE - EDGE_HISTORY;
        let forgotten = (self
            .rendered_edges()
            .partition_point(|&edge| edge < horizon))
        .saturating_sub(1);
        if forgotten > self.edges.len() / 2 {
            self.edges.drain(..forgotten);
            self.next -= forgotten;
        }
        if self.is_high.is_none() {
            self.was_high = samples.starts_high;
        }
        let at_start = (self.is_high == Some(!samples.starts_high)).then_some(&0);
        let (taken, tick) = (self.taken as f64, 1.0 / self.rate);
        let edges = at_start.into_iter().chain(&samples.edges);
        self.edges
            .extend(edges.map(|&offset| (taken + f64::from(offset)) * tick));
        self.is_high = Some(samples.starts_high ^ (samples.edges.len() % 2 == 1));
        self.taken += u64::from(len);
    }

    /// The seconds that have been taken.
    pub(crate) fn now(&self) -> f64 {
        self.taken as f64 / self.rate
    }

    pub(crate) fn edges(&self) -> &[f64] {
        &self.edges
    }

    /// The latest edges that have been rendered.
    pub(crate) fn rendered_edges(&self) -> &[f64] {
        &self.edges[..self.next]
    }

    pub(crate) fn shows_carrier(&self) -> bool {
        self.shows_carrier
    }

    /// Continues rendering from this time, which is within the edges that are kept.
    pub(crate) fn seek(&mut self, second: f64) {
        self.rendered = (second * FINE_RATE).round() as u64;
        let start = self.rendered as f64 / FINE_RATE;
        let next = self.edges.partition_point(|&edge| edge < start);
        self.was_high ^= next.abs_diff(self.next) % 2 == 1;
        (self.next, self.silent) = (next, 0);
    }

    /// Renders the next chunk into `sink`, or what is left of one once the channel `is_over`.
    /// Returns false if there is no more for now.
    pub(crate) fn render_chunk(&mut self, is_over: bool, sink: &mut dyn FnMut(&Chunk)) -> bool {
        let chunk = (CHUNK_SECONDS * FINE_RATE) as u64;
        let known = (self.now() * FINE_RATE) as u64;
        let rest = &self.edges[self.next..];
        let is_idle = self.silent >= LONGEST_SILENCE;
        if is_idle {
            let next = rest.first().map_or(known, |edge| (edge * FINE_RATE) as u64);
            let skipped = (next.saturating_sub(self.rendered) / chunk).saturating_sub(1) * chunk;
            self.rendered += skipped;
            self.chunk.skipped += skipped as f64 / FINE_RATE;
        }
        let len = known.saturating_sub(self.rendered).min(chunk);
        let least = if is_over || rest.len() > MAX_EDGES {
            1
        } else {
            chunk
        };
        let can_render = len >= least && !(is_idle && rest.is_empty());
        if can_render {
            let end = self.rendered.saturating_add(len) as f64 / FINE_RATE;
            let count = rest.partition_point(|&edge| edge < end);
            let edges = std::mem::take(&mut self.edges);
            let last_edge = edges[..self.next].last().copied().unwrap_or(-1.0);
            self.render(last_edge, &edges[self.next..][..count], len as usize);
            (self.edges, self.next) = (edges, self.next + count);
        }
        if can_render || self.chunk.skipped > 0.0 {
            self.chunk.flush_to(sink);
        }
        can_render
    }

    fn render(&mut self, last_edge: f64, edges: &[f64], len: usize) {
        self.silent = if edges.is_empty() {
            self.silent.saturating_add(1)
        } else {
            0
        };
        self.classify(edges);
        self.chunk.envelope.resize(len, 0.0);
        match self.shows_carrier {
            true => self.render_carrier(last_edge, edges),
            false => self.render_levels(edges),
        }
        self.was_high ^= edges.len() % 2 == 1;
        self.rendered += len as u64;
    }

    /// Decides between a carrier and a demodulated signal. With few edges, the last decision
    /// stands.
    fn classify(&mut self, edges: &[f64]) {
        let carrier = |run: &[f64]| {
            let cycles = (run.len() >= CARRIER_EDGES).then(|| (run.len() - 1) / 2)?;
            let hertz = cycles as f64 / (run[2 * cycles] - run[0]);
            (100e3..160e3).contains(&hertz).then_some(hertz)
        };
        let runs = || edges.chunk_by(|a, b| b - a < CARRIER_PAUSE);
        if self.rate >= MIN_CARRIER_RATE {
            self.chunk.carrier = runs().find_map(carrier);
        }
        if self.chunk.carrier.is_some() {
            self.shows_carrier = true;
        } else if self.shows_carrier {
            let (count, edges) = (runs().count(), edges.len());
            self.shows_carrier = count < 16 || edges > 12 * count;
        }
    }

    fn render_levels(&mut self, edges: &[f64]) {
        let (mut from, mut is_high) = (f64::NEG_INFINITY, self.was_high);
        for &edge in edges.iter().chain(&[f64::INFINITY]) {
            if is_high {
                self.add_pulse(from, edge);
            }
            (from, is_high) = (edge, !is_high);
        }
    }

    fn render_carrier(&mut self, last_edge: f64, edges: &[f64]) {
        let mut until = last_edge + CARRIER_PAUSE / 2.0;
        let mut from = f64::NEG_INFINITY;
        for &edge in edges {
            if edge > until + CARRIER_PAUSE / 2.0 {
                self.add_pulse(from, until);
                from = edge;
            }
            until = edge + CARRIER_PAUSE / 2.0;
        }
        self.add_pulse(from, until);
        let rises = edges.iter().skip(usize::from(self.was_high)).step_by(2);
        self.chunk.cycles.extend(rises);
    }

    /// Adds 1 to the envelope between two moments, in seconds.
    fn add_pulse(&mut self, from: f64, until: f64) {
        let envelope = &mut self.chunk.envelope;
        let len = envelope.len() as f64;
        let place = |seconds: f64| (seconds * FINE_RATE - self.rendered as f64).clamp(0.0, len);
        let (from, until) = (place(from), place(until));
        let (first, last) = (from as usize, until as usize);
        if first >= envelope.len() || until <= from {
            return;
        }
        let before = envelope[first] - (from - first as f64) as f32;
        envelope[first..last].fill(1.0);
        envelope[first] = before + f32::from(first < last);
        if let Some(sample) = envelope.get_mut(last) {
            *sample += (until - last as f64) as f32;
        }
    }
}
