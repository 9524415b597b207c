//! One channel's edges, and the test that sets aside what is no Wiegand wire.

use tagwire_core::Samples;

use super::SILENCE;
use super::message::{MAX_WIDTH, MIN_INTERVAL, Message, Pulse};
use crate::uart::slicer::Slicer;

/// A burst is cut after this many edges, which is more than any card has.
pub(super) const MAX_BURST_EDGES: usize = 600;
/// Pulses that show too little are kept for this many seconds, in case more come.
const PATIENCE: f64 = 30.0;
/// A rejected burst of this many edges is another signal, and not a switch or a plug.
const MIN_SIGNAL_EDGES: usize = 16;
/// After this many, an analog channel is not sliced until its levels change.
const MAX_MISSES: u32 = 64;
/// An analog level counts once it has lasted this many seconds.
const HELD: f64 = 10e-6;

pub(super) struct Wire {
    pub channel: usize,
    pub name: String,
    /// The bit that the user says it carries, and the one that its name suggests.
    pub given_bit: Option<u8>,
    pub named_bit: Option<u8>,
    /// The level of its pulses, once it is known to be a Wiegand wire.
    pub pulses_high: Option<bool>,
    /// How many of its bursts were another signal.
    pub misses: u32,
    rate: f64,
    slicer: Slicer,
    /// The edges that have not been read, in samples, and the level before them.
    edges: Vec<u64>,
    was_high: bool,
    /// How many of them are in bursts that may be Wiegand.
    plausible: usize,
    /// True once such a burst has been given up on.
    has_expired: bool,
}

impl Wire {
    pub(super) fn new(channel: usize, name: &str, bit: Option<u8>, rate: f64) -> Wire {
        Wire {
            channel,
            name: name.to_owned(),
            given_bit: bit,
            named_bit: bit_by_name(name),
            pulses_high: None,
            misses: 0,
            rate,
            slicer: Slicer::holding(((HELD * rate) as usize).clamp(1, 3)),
            edges: Vec::new(),
            was_high: true,
            plausible: 0,
            has_expired: false,
        }
    }

    /// Takes the samples from number `first` on.
    pub(super) fn push(&mut self, samples: &Samples, first: u64) {
        match samples {
            Samples::Logic(logic) => {
                match first {
                    0 => self.was_high = logic.starts_high,
                    _ if self.is_high() != logic.starts_high => self.edges.push(first),
                    _ => {}
                }
                let edges = logic.edges.iter().map(|&offset| first + u64::from(offset));
                self.edges.extend(edges);
            }
            Samples::Analog(levels) => self.push_levels(levels, first),
        }
    }

    fn push_levels(&mut self, levels: &[f32], first: u64) {
        let Some(&level) = levels.first() else {
            return;
        };
        if self.slicer.widen(levels) && self.pulses_high.is_none() {
            self.edges.clear();
            self.was_high = self.slicer.is_high(level);
            (self.plausible, self.misses, self.has_expired) = (0, 0, false);
        }
        if self.misses < MAX_MISSES || self.pulses_high.is_some() {
            let is_high = self.is_high();
            self.slicer.slice(levels, first, is_high, &mut self.edges);
        }
    }

    fn is_high(&self) -> bool {
        self.was_high ^ (self.edges.len() % 2 == 1)
    }

    fn seconds(&self, sample: u64) -> f64 {
        sample as f64 / self.rate
    }

    fn count_before(&self, time: f64) -> usize {
        self.edges.partition_point(|&it| self.seconds(it) < time)
    }

    /// The times of the unread edges before `time`.
    pub(super) fn edges_before(&self, time: f64) -> impl Iterator<Item = f64> {
        let edges = &self.edges[..self.count_before(time)];
        edges.iter().map(|&edge| self.seconds(edge))
    }

    pub(super) fn first_edge(&self) -> Option<f64> {
        self.edges.first().map(|&edge| self.seconds(edge))
    }

    /// True if it has unread pulses that may be Wiegand.
    pub(super) fn is_candidate(&self) -> bool {
        self.plausible > 0 || self.pulses_high.is_some() && !self.edges.is_empty()
    }

    /// True while no other decoder should claim it.
    pub(super) fn is_undecided(&self) -> bool {
        self.plausible > 0 && !self.has_expired
    }

    pub(super) fn discard_before(&mut self, time: f64) {
        self.discard(self.count_before(time));
    }

    fn discard(&mut self, count: usize) {
        self.edges.drain(..count);
        self.was_high ^= count % 2 == 1;
        self.plausible = self.plausible.saturating_sub(count);
    }

    /// The level of the pulses before `time`.
    pub(super) fn polarity(&self, time: f64) -> bool {
        let edges = &self.edges[..self.count_before(time)];
        (self.pulses_high).unwrap_or_else(|| self.was_high ^ self.starts_with_pulse(edges))
    }

    /// True if the runs after the first, third and so on of `edges` are the shorter ones.
    fn starts_with_pulse(&self, edges: &[u64]) -> bool {
        let mean = |first: usize| {
            let runs = edges.windows(2).skip(first).step_by(2);
            let count = runs.len().max(1) as f64;
            let lengths = runs.map(|run| self.seconds(run[1] - run[0]).min(2.0 * MAX_WIDTH));
            lengths.sum::<f64>() / count
        };
        edges.len() < 3 || mean(0) <= mean(1)
    }

    /// Its pulses before `time`, as those of `bit`. One that has not ended lasts until then.
    pub(super) fn pulses(&self, time: f64, bit: u8) -> Vec<Pulse> {
        let edges = &self.edges[..self.count_before(time)];
        self.pair_up(edges, self.polarity(time) != self.was_high, time, bit)
    }

    fn pair_up(&self, edges: &[u64], starts_with_pulse: bool, until: f64, bit: u8) -> Vec<Pulse> {
        let edges = edges.get(usize::from(!starts_with_pulse)..);
        let pulse = |edges: &[u64]| Pulse {
            start: self.seconds(edges[0]),
            end: edges.get(1).map_or(until, |&end| self.seconds(end)),
            bit,
        };
        edges.unwrap_or_default().chunks(2).map(pulse).collect()
    }

    /// The number of edges in the first burst of `edges`.
    fn burst_len(&self, edges: &[u64]) -> usize {
        let edges = &edges[..edges.len().min(MAX_BURST_EDGES)];
        let silence = (SILENCE * self.rate) as u64;
        let last = edges.windows(2).position(|it| it[1] - it[0] >= silence);
        last.map_or(edges.len(), |last| last + 1)
    }

    /// Looks at the bursts that are over by `now`. One that is no Wiegand is discarded, with all
    /// before it.
    pub(super) fn screen(&mut self, now: f64) {
        let (visible, mut rejected) = (self.count_before(now), 0);
        while let rest @ [_, ..] = &self.edges[self.plausible.min(visible)..visible] {
            let burst = &rest[..self.burst_len(rest)];
            let end = self.seconds(burst[burst.len() - 1]);
            if burst.len() == rest.len() && now - end < SILENCE {
                break;
            }
            self.plausible += burst.len();
            if !self.is_plausible(burst, end) {
                let is_signal = burst.len() >= MIN_SIGNAL_EDGES;
                self.misses = self.misses.saturating_add(is_signal.into());
                rejected = self.plausible;
            }
        }
        self.discard(rejected);
    }

    fn is_plausible(&self, burst: &[u64], end: f64) -> bool {
        let length = end - self.seconds(burst[0]);
        let is_carrier =
            burst.len() == MAX_BURST_EDGES && length < (MAX_BURST_EDGES / 2) as f64 * MIN_INTERVAL;
        if burst.len() < 2 || is_carrier {
            return false;
        }
        let pulses = self.pair_up(burst, self.starts_with_pulse(burst), end, 0);
        Message::new(&pulses, 1.0 / self.rate).has_even_pulses()
    }

    /// Gives up on the bursts that have been kept for too long by `now`.
    pub(super) fn expire(&mut self, now: f64) {
        while self.plausible > 2 * MAX_BURST_EDGES
            || self.plausible > 0 && self.first_edge().is_some_and(|it| now - it > PATIENCE)
        {
            self.discard(self.burst_len(&self.edges));
            self.has_expired = true;
        }
    }
}

/// The bit of a channel with a name such as `D0`, `DATA1` or `green`.
fn bit_by_name(name: &str) -> Option<u8> {
    let name = name.to_ascii_lowercase().replace([' ', '_', '-'], "");
    let names = [
        ["d0", "data0", "w0", "green"],
        ["d1", "data1", "w1", "white"],
    ];
    (0..).zip(names).find_map(|(bit, endings)| {
        let is_named = endings.iter().any(|ending| name.ends_with(ending));
        is_named.then_some(bit)
    })
}
