//! What the visits say of each antenna: that it reads tags badly, or reads its neighbour's.

use std::collections::BTreeMap;

use tagwire_core::Severity;

use super::presence::Totals;
use super::stay::ReadStatistics;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{counted, listed, percent, rate};

/// Two readers that share so many visits do so as a rule, and not for one parked tag.
const AS_A_RULE: u64 = 3;
/// How many weak tags, or readers, get a sentence of their own.
const MOST_SENTENCES: usize = 3;

/// The visits at one reader.
#[derive(Clone, Default)]
pub(super) struct Antenna {
    pub(super) totals: Totals,
    pub(super) dropouts: Evidence,
}

impl Antenna {
    pub(super) fn add(&mut self, totals: &Totals, dropouts: &Evidence) {
        self.totals.merge(totals);
        if dropouts.count > 0 {
            self.dropouts.merge(dropouts);
        }
    }
}

/// One tag's visits at one reader.
pub(super) struct Sighting<'a> {
    pub(super) id: &'a str,
    pub(super) node: Option<u8>,
    pub(super) totals: Totals,
    pub(super) dropouts: &'a Evidence,
}

/// All visits so far.
pub(crate) struct Coverage<'a> {
    pub(super) antennas: BTreeMap<Option<u8>, Antenna>,
    pub(super) sightings: Vec<Sighting<'a>>,
}

impl Coverage<'_> {
    /// The visits at `node` during which `other` read the tag too.
    fn shared(&self, node: u8, other: u8) -> Option<&(ReadStatistics, Evidence)> {
        self.antennas.get(&Some(node))?.totals.shared.get(&other)
    }

    fn shared_visits(&self, node: u8, other: u8) -> u64 {
        let count = |node, other| self.shared(node, other).map_or(0, |it| it.0.visits);
        count(node, other).max(count(other, node))
    }

    /// Leaves out the visits of a neighbour's tags, which are bound to be at the field's edge.
    fn in_own_lane(&self, node: Option<u8>, totals: &Totals) -> ReadStatistics {
        totals.sum(|other| node.is_none_or(|node| self.shared_visits(node, other) < AS_A_RULE))
    }

    /// The tags and readers whose reads flicker, in words, with the evidence.
    pub(crate) fn flicker(&self) -> Option<(String, Evidence)> {
        let (mut sentences, mut evidence) = (Vec::new(), Evidence::default());
        for (&node, antenna) in &self.antennas {
            let here = self.sightings.iter().filter(|it| it.node == node);
            let counts = here.map(|it| (it, self.in_own_lane(node, &it.totals)));
            let weak: Vec<_> = counts.filter(|(_, counts)| counts.is_weak()).collect();
            let mut sum = self.in_own_lane(node, &antenna.totals);
            // If the others flicker too, without the few that stand out, it is the antenna.
            let is_general =
                sum.is_weak() && 2 * weak.iter().map(|it| it.1.misses).sum::<u64>() <= sum.misses;
            let who = match &weak[..] {
                _ if is_general => "Tags".to_owned(),
                [] => continue,
                [(only, _)] => format!("Tag {}", only.id),
                _ => format!("Tags {}", listed(weak.iter().map(|it| it.0.id.to_owned()))),
            };
            if is_general {
                evidence.merge(&antenna.dropouts);
            } else {
                sum = ReadStatistics::default();
                for (sighting, counts) in &weak {
                    sum.merge(counts);
                    evidence.merge(sighting.dropouts);
                }
            }
            let place = node.map_or("the field".to_owned(), |it| {
                format!("the field of node {it}")
            });
            sentences.push(format!(
                "{who} dropped out {} while in {place}: {} failed.{}",
                counted(sum.dropouts, "time"),
                rate(sum.misses, sum.reads + sum.misses, "read"),
                self.contrast(node, weak.iter().map(|it| it.0.id)),
            ));
        }
        if sentences.len() > MOST_SENTENCES + 1 {
            let more = sentences.split_off(MOST_SENTENCES).len();
            sentences.push(format!("So it is at {more} more nodes."));
        }
        (!sentences.is_empty()).then(|| (sentences.join(" "), evidence))
    }

    /// A sentence on a reader that reads one of these tags well, which clears the tag.
    fn contrast<'a>(&self, node: Option<u8>, mut ids: impl Iterator<Item = &'a str>) -> String {
        let found = ids.find_map(|id| {
            let mut others = self
                .sightings
                .iter()
                .filter(|it| it.id == id && it.node != node);
            others.find_map(|other| {
                let counts = other.totals.sum(|_| true);
                (counts.reads >= counts.visits + 20 && counts.read_rate() >= 0.95).then_some((
                    id,
                    other.node?,
                    counts.read_rate(),
                ))
            })
        });
        found.map_or(String::new(), |(id, node, read_rate)| {
            format!(
                " Node {node} reads {id} {} of the time, so the tag is sound.",
                percent(read_rate)
            )
        })
    }

    /// Pairs of readers that read the same tags at the same time.
    pub(crate) fn cross_reads(&self) -> Option<Candidate> {
        let nodes = || self.antennas.keys().flatten().copied();
        let pairs = nodes().flat_map(|a| nodes().filter(move |b| a < *b).map(move |b| (a, b)));
        let mut found: Vec<_> = pairs.filter_map(|(a, b)| self.cross_read(a, b)).collect();
        found.sort_by_key(|it| std::cmp::Reverse((it.severity, it.evidence.count)));
        let severity = found.first()?.severity;
        found.retain(|it| it.severity == severity);
        let sentences = found.iter().take(MOST_SENTENCES).map(|it| &it.sentence[..]);
        let candidate = Evidence::sum(found.iter().map(|it| &it.evidence)).suggests(
            Cause::CrossRead,
            severity,
            Vec::from_iter(sentences).join(" "),
        );
        Some(candidate.about(found.iter().flat_map(|it| it.nodes)))
    }

    fn cross_read(&self, a: u8, b: u8) -> Option<CrossRead> {
        let both = [self.shared(a, b), self.shared(b, a)].into_iter().flatten();
        let (counts, evidence) = both.max_by_key(|it| it.0.visits)?;
        let shared = counts.visits;
        // One tag on its way from one antenna to the next is in both fields for a moment.
        if shared < AS_A_RULE && counts.reads < 20 {
            return None;
        }
        let visits = |node| {
            let antenna = self.antennas.get(&Some(node));
            antenna.map_or(0, |it| it.totals.sum(|_| true).visits)
        };
        let [near, far] = if visits(a) <= visits(b) {
            [a, b]
        } else {
            [b, a]
        };
        let mut sentence = format!(
            "Nodes {a} and {b} read the same tag at the same time in {}.",
            counted(shared, "visit")
        );
        // Two antennas of one gate share all their visits. A lane has visits of its own.
        let own = visits(far).saturating_sub(shared);
        let is_one_sided = shared >= 5
            && 3 * shared >= 2 * visits(near)
            && own >= 5 + 3 * visits(near).saturating_sub(shared)
            && 3 * own >= shared;
        if is_one_sided {
            sentence += &format!(
                " Node {far} also had {own} of its own and node {near} hardly any, so node {far} \
                 seems to reach into the lane of node {near}."
            );
        }
        Some(CrossRead {
            nodes: [a, b],
            severity: if is_one_sided {
                Severity::Warning
            } else {
                Severity::Note
            },
            sentence,
            evidence: evidence.clone(),
        })
    }
}

struct CrossRead {
    nodes: [u8; 2],
    severity: Severity,
    sentence: String,
    evidence: Evidence,
}
