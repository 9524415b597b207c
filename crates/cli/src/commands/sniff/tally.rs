//! Counts of what a run has seen, for the metrics and the closing summary.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Code, Frame, Sender};
use tagwire_pipeline::live::Status;

/// The upper bounds of the latency histogram, in milliseconds.
pub(super) const LATENCY_BOUNDS: [u64; 10] = [2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000];

/// A text protocol can spell any status; this many for a node keep memory flat.
const MOST_STATUSES: usize = 300;

#[derive(Clone, Default)]
pub(super) struct Tally {
    pub(super) nodes: BTreeMap<Option<u8>, Node>,
    pub(super) line: Status,
    /// Frames that were left out of the output because it was stalled.
    pub(super) unshown: u64,
}

#[derive(Clone, Default)]
pub(super) struct Node {
    pub(super) frames: BTreeMap<Sender, u64>,
    pub(super) statuses: BTreeMap<i32, u64>,
    pub(super) findings: BTreeMap<Code, u64>,
    /// How many replies fell under each bound and over the one before; the last has no bound.
    pub(super) latencies: [u64; LATENCY_BOUNDS.len() + 1],
    pub(super) latency_sum: Duration,
}

impl Tally {
    pub(super) fn count(&mut self, frame: &Frame) {
        let node = self.nodes.entry(frame.node).or_default();
        *node.frames.entry(frame.from).or_default() += 1;
        for finding in &frame.findings {
            *node.findings.entry(finding.code).or_default() += 1;
        }
        if let Some(status) = frame.status.filter(|_| !frame.is_damaged())
            && (node.statuses.len() < MOST_STATUSES || node.statuses.contains_key(&status.code))
        {
            *node.statuses.entry(status.code).or_default() += 1;
        }
        if let Some(latency) = frame.latency {
            let is_over = |&bound: &u64| latency > Duration::from_millis(bound);
            node.latencies[LATENCY_BOUNDS.partition_point(is_over)] += 1;
            node.latency_sum += latency;
        }
    }

    /// The closing summary, a line each.
    pub(super) fn summary(&self) -> Vec<String> {
        let line = &self.line;
        let frames: u64 = self
            .nodes
            .values()
            .flat_map(|node| node.frames.values())
            .sum();
        let mut lines = vec![format!(
            "{frames} frames, {} bytes in {:.1} s",
            line.bytes,
            line.time.seconds()
        )];
        let mut findings = BTreeMap::<Code, u64>::new();
        for (code, count) in self.nodes.values().flat_map(|node| &node.findings) {
            *findings.entry(*code).or_default() += count;
        }
        if !findings.is_empty() {
            let spelled = findings
                .iter()
                .map(|(code, count)| format!("{count} {code}"));
            lines.push(format!(
                "findings: {}",
                spelled.collect::<Vec<_>>().join(", ")
            ));
        }
        let mishaps = [
            (
                "times that a port was lost",
                line.ports.iter().map(|port| port.outages).sum(),
            ),
            ("bytes dropped before decoding", line.lost_bytes),
            (
                "bytes that the proxy could not deliver",
                line.undelivered_bytes,
            ),
            ("frames left out of the stalled output", self.unshown),
        ];
        let happened = mishaps.into_iter().filter(|(_, count)| *count > 0);
        lines.extend(happened.map(|(what, count)| format!("{what}: {count}")));
        lines
    }
}
