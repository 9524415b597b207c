//! Counts, error rates and latencies: in all, by command, by node and over time.

mod latency;
mod timeline;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Code, Protocol, Severity, StatusClass, Time, Wire};

pub(crate) use latency::Latencies;
pub use latency::{Bin, Latency};
pub use timeline::{Bucket, Timeline};

use crate::exchange::PairedFrame;
use crate::format::share;

/// The figures of a capture.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    /// How many frames there are.
    pub frames: u64,
    /// How many bytes the serial line carried.
    pub bytes: u64,
    /// How many frames are damaged.
    pub damaged: u64,
    /// When the first frame began.
    pub first: Option<Time>,
    /// When the last frame ended.
    pub last: Option<Time>,
    /// All exchanges on the serial line.
    pub total: Tally,
    /// The exchanges on the serial line by command, the most frequent first.
    pub commands: Vec<(&'static str, Tally)>,
    /// The exchanges on the air by command, the most frequent first.
    pub air_commands: Vec<(&'static str, Tally)>,
    /// The exchanges by RS-485 address.
    pub nodes: Vec<(u8, Tally)>,
    /// The latencies on the serial line, from the lowest bin that has any to the highest.
    pub histogram: Vec<Bin>,
    /// Traffic, errors and latency over time.
    pub timeline: Timeline,
}

impl Statistics {
    /// The time from the first frame to the last.
    pub fn duration(&self) -> Option<Duration> {
        Some(self.last?.since(self.first?))
    }
}

/// What became of some requests.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// How many there were.
    pub requests: u64,
    /// How many got a reply.
    pub replies: u64,
    /// How many were left without the reply that they needed.
    pub unanswered: u64,
    /// How many found no tag, which is no error.
    pub no_tag: u64,
    /// How many were unanswered, were damaged, got a damaged reply or failed.
    pub errors: u64,
    /// How long the replies took. Waiting for a tag does not count.
    pub latency: Option<Latency>,
}

impl Tally {
    /// The share of the requests, from 0 to 1, that ended in an error.
    pub fn error_rate(&self) -> f64 {
        share(self.errors, self.requests)
    }
}

#[derive(Clone, Default)]
struct Counter {
    tally: Tally,
    latencies: Latencies,
    /// The last request that was counted as an error, so that none is counted twice.
    blamed: u64,
}

impl Counter {
    fn add(&mut self, paired: &PairedFrame, is_error: bool) {
        let tally = &mut self.tally;
        tally.requests += u64::from(paired.is_request);
        tally.replies += u64::from(
            paired
                .request
                .is_some_and(|request| request.exchange.replies == 1),
        );
        tally.unanswered += u64::from(paired.frame.has(Code::NoReply));
        tally.no_tag += u64::from(paired.outcome == Some(StatusClass::NoTag));
        let n = paired.frame.request.unwrap_or(paired.frame.n);
        if is_error && std::mem::replace(&mut self.blamed, n) != n {
            tally.errors += 1;
        }
        if let Some(latency) = paired.latency() {
            self.latencies.add(latency);
        }
    }

    fn tally(&self) -> Tally {
        Tally {
            latency: self.latencies.summary(),
            ..self.tally
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Counters {
    frames: u64,
    bytes: u64,
    damaged: u64,
    has_traffic: bool,
    first: Option<Time>,
    last: Option<Time>,
    protocols: Vec<Protocol>,
    total: Counter,
    /// On the serial line, and on the air.
    commands: [BTreeMap<&'static str, Counter>; 2],
    nodes: BTreeMap<u8, Counter>,
    timeline: Timeline,
}

impl Counters {
    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        self.frames += 1;
        self.bytes += frame.bytes().len() as u64;
        self.damaged += u64::from(frame.is_damaged());
        self.has_traffic |= matches!(frame.wire, Wire::Bits(_)) || !frame.bytes().is_empty();
        self.first = self.first.into_iter().chain(frame.time).min();
        self.last = self.last.max(frame.end).max(frame.time);
        if !self.protocols.contains(&frame.protocol) {
            self.protocols.push(frame.protocol);
        }

        let has_failed = !matches!(
            paired.outcome,
            None | Some(StatusClass::Ok | StatusClass::NoTag)
        );
        let is_error = has_failed
            || frame.is_damaged()
            || frame.has(Code::NoReply)
            || frame.severity() == Some(Severity::Error);
        self.timeline.add(paired, is_error);
        let (name, node) = match paired.request {
            Some(request) => (request.exchange.name, request.exchange.node),
            None if paired.is_request => (frame.name, frame.node),
            None => return,
        };
        let command = self.commands[usize::from(is_air)].entry(name).or_default();
        command.add(paired, is_error);
        if !is_air {
            self.total.add(paired, is_error);
        }
        if let Some(node) = node {
            self.nodes.entry(node).or_default().add(paired, is_error);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.has_traffic
    }

    pub(crate) fn protocols(&self) -> Vec<Protocol> {
        self.protocols.clone()
    }

    pub(crate) fn statistics(&self) -> Statistics {
        let [commands, air_commands] = self.commands.each_ref().map(|commands| {
            let mut rows = tallies(commands);
            rows.sort_by_key(|(_, tally)| Reverse(tally.requests));
            rows
        });
        Statistics {
            frames: self.frames,
            bytes: self.bytes,
            damaged: self.damaged,
            first: self.first,
            last: self.last,
            total: self.total.tally(),
            commands,
            air_commands,
            nodes: tallies(&self.nodes),
            histogram: self.total.latencies.bins(),
            timeline: self.timeline.clone(),
        }
    }
}

fn tallies<K: Copy>(counters: &BTreeMap<K, Counter>) -> Vec<(K, Tally)> {
    let rows = counters.iter();
    rows.map(|(key, counter)| (*key, counter.tally())).collect()
}
