//! Diagnoses, their evidence, and the triage that leaves one for each cause.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use tagwire_core::{Frame, Severity, Time};

use crate::Cause;
use crate::episode::{Episode, Episodes};
use crate::format::listed;

/// How many frames a diagnosis points at.
const MOST_FRAMES: usize = 10;

/// One cause, however many frames show it.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnosis {
    /// What it is about.
    pub cause: Cause,
    /// How much it matters.
    pub severity: Severity,
    /// What was seen. It may quote the wire, so escape it for display.
    pub message: String,
    /// What to do.
    pub advice: String,
    /// The addresses that it is about, in order. None if it is about the whole line.
    pub nodes: Vec<u8>,
    /// When it showed, in order.
    pub episodes: Vec<Episode>,
    /// The other causes that fit the same evidence.
    pub alternatives: Vec<Alternative>,
    /// The first frames that show it.
    pub frames: Vec<u64>,
    /// How often it was seen.
    pub count: u64,
    /// When it was first seen.
    pub first: Option<Time>,
    /// When it was last seen.
    pub last: Option<Time>,
    /// What else was seen, and is put down to this cause.
    pub symptoms: Vec<Cause>,
}

impl Diagnosis {
    /// Its addresses in words, as in "nodes 3 and 7".
    pub fn place(&self) -> Option<String> {
        let addresses = listed(self.nodes.iter().map(u8::to_string));
        match self.nodes.len() {
            0 => None,
            1 => Some(format!("node {addresses}")),
            _ => Some(format!("nodes {addresses}")),
        }
    }
}

/// Another cause that the capture cannot rule out.
#[derive(Clone, Debug, PartialEq)]
pub struct Alternative {
    /// What else it may be.
    pub cause: Cause,
    /// How to tell the two apart.
    pub test: String,
}

/// How often and where something was seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub(crate) count: u64,
    frames: Vec<u64>,
    nodes: BTreeSet<u8>,
    episodes: Episodes,
    first: Option<Time>,
    last: Option<Time>,
}

impl Evidence {
    /// Adds a frame, and its address unless damage may have changed that.
    pub(crate) fn add(&mut self, frame: &Frame) {
        self.add_episode(
            Episode::at(frame),
            frame.node.filter(|_| !frame.is_damaged()),
        );
    }

    /// Adds a stretch of the capture that concerns `node`. It stays within one episode.
    pub(crate) fn add_episode(&mut self, episode: Episode, node: Option<u8>) {
        self.count += episode.count;
        if self.frames.len() < MOST_FRAMES {
            let at = self.frames.partition_point(|n| *n < episode.first_frame);
            self.frames.insert(at, episode.first_frame);
        }
        self.nodes.extend(node);
        self.episodes.add(episode);
        self.first = self.first.into_iter().chain(episode.first).min();
        self.last = self.last.max(episode.last);
    }

    /// The same for what belongs to one episode with all before it, however long ago that was.
    pub(crate) fn continue_episode(&mut self, episode: Episode, node: Option<u8>) {
        self.add_episode(episode, node);
        self.episodes.join_all();
    }

    pub(crate) fn merge(&mut self, other: &Evidence) {
        self.count += other.count;
        self.frames.extend(&other.frames);
        self.frames.sort_unstable();
        self.frames.dedup();
        self.frames.truncate(MOST_FRAMES);
        self.first = self.first.into_iter().chain(other.first).min();
        self.last = self.last.max(other.last);
        self.nodes.extend(&other.nodes);
        for episode in other.episodes.list() {
            self.episodes.add(*episode);
        }
    }

    pub(crate) fn sum<'a>(parts: impl IntoIterator<Item = &'a Evidence>) -> Evidence {
        let mut sum = Evidence::default();
        parts.into_iter().for_each(|part| sum.merge(part));
        sum
    }

    pub(crate) fn clear(&mut self) {
        self.frames.clear();
        self.nodes.clear();
        self.episodes.clear();
        (self.count, self.first, self.last) = (0, None, None);
    }

    /// The time from the first to the last.
    pub(crate) fn span(&self) -> Option<Duration> {
        Some(self.last?.since(self.first?))
    }

    pub(crate) fn first_frame(&self) -> u64 {
        self.frames.first().copied().unwrap_or(0)
    }

    /// The candidate diagnosis that this evidence raises.
    pub(crate) fn suggests(&self, cause: Cause, severity: Severity, message: String) -> Candidate {
        let diagnosis = Diagnosis {
            cause,
            severity,
            message,
            advice: cause.advice().to_owned(),
            nodes: self.nodes.iter().copied().collect(),
            episodes: self.episodes.list().to_vec(),
            alternatives: Vec::new(),
            frames: self.frames.clone(),
            count: self.count,
            first: self.first,
            last: self.last,
            symptoms: Vec::new(),
        };
        Candidate {
            diagnosis,
            explains: Vec::new(),
        }
    }
}

/// A diagnosis that may yet turn out to be the symptom of another.
pub(crate) struct Candidate {
    diagnosis: Diagnosis,
    /// The symptoms that it accounts for, and how many of each.
    explains: Vec<(Cause, u64)>,
}

impl Candidate {
    pub(crate) fn cause(&self) -> Cause {
        self.diagnosis.cause
    }

    pub(crate) fn count(&self) -> u64 {
        self.diagnosis.count
    }

    pub(crate) fn nodes(&self) -> &[u8] {
        &self.diagnosis.nodes
    }

    /// Adds a sentence to its message.
    pub(crate) fn remark(mut self, sentence: &str) -> Candidate {
        self.diagnosis.message += &format!(" {sentence}");
        self
    }

    pub(crate) fn advise(mut self, advice: impl Into<String>) -> Candidate {
        self.diagnosis.advice = advice.into();
        self
    }

    /// Names the addresses that it is about, in place of those of its frames.
    pub(crate) fn about(mut self, nodes: impl IntoIterator<Item = u8>) -> Candidate {
        self.diagnosis.nodes = BTreeSet::from_iter(nodes).into_iter().collect();
        self
    }

    /// Names another cause that fits as well, and how to tell the two apart.
    pub(crate) fn or_else(mut self, cause: Cause, test: impl Into<String>) -> Candidate {
        let test = test.into();
        (self.diagnosis.alternatives).push(Alternative { cause, test });
        self
    }

    /// Accounts for up to `most` of each of these symptoms.
    pub(crate) fn explains(mut self, symptoms: &[Cause], most: u64) -> Candidate {
        let budgets = symptoms.iter().map(|symptom| (*symptom, most));
        self.explains.extend(budgets);
        self
    }

    fn budget_for(&self, symptom: Cause) -> u64 {
        let budgets = self.explains.iter().filter(|(cause, _)| *cause == symptom);
        budgets.map(|(_, most)| *most).max().unwrap_or(0)
    }
}

/// An error if `is_error`, and else a warning.
pub(crate) fn error_if(is_error: bool) -> Severity {
    match is_error {
        true => Severity::Error,
        false => Severity::Warning,
    }
}

/// Drops each candidate diagnosis that earlier causes account for, and puts the rest worst first.
pub(crate) fn triage(mut candidates: Vec<Candidate>) -> Vec<Diagnosis> {
    candidates.sort_by_key(|candidate| candidate.diagnosis.cause);
    let mut kept: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        let Diagnosis { cause, count, .. } = candidate.diagnosis;
        let budgets = kept.iter().map(|root| root.budget_for(cause));
        let is_explained = count <= budgets.fold(0, u64::saturating_add);
        // The likeliest root is the first that accounts for all of it, or else for the most.
        match kept
            .iter_mut()
            .rev()
            .max_by_key(|root| root.budget_for(cause).min(count))
        {
            Some(root) if is_explained && count > 0 => {
                root.diagnosis
                    .symptoms
                    .extend((cause != root.diagnosis.cause).then_some(cause));
                root.diagnosis.symptoms.dedup();
                root.explains.extend(candidate.explains);
            }
            _ => kept.push(candidate),
        }
    }
    let mut diagnoses: Vec<_> = kept.into_iter().map(|kept| kept.diagnosis).collect();
    diagnoses.sort_by_key(|diagnosis| Reverse(diagnosis.severity));
    // A note adds nothing to an alarm of the same cause.
    let mut causes = BTreeSet::new();
    diagnoses.retain(|found| causes.insert(found.cause) || found.severity > Severity::Note);
    diagnoses
}
