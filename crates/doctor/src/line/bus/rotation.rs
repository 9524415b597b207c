//! A reader that the host polls in turn with others, and then leaves out.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::Severity;

use super::replies::Replies;
use super::transaction::Transaction;
use super::transmission::Stamp;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{self, counted, duration, listed, sentence};
use crate::{Cause, Episode};

/// A reader is in the rotation once the host has come back to it this often.
const ROUNDS: u64 = 8;
/// It is left out after this many of its usual rounds, and this many times its longest...
const MISSED_ROUNDS: u64 = 20;
const LONGEST_RATIO: u64 = 4;
/// ...if that takes this long.
const SHORTEST: Duration = Duration::from_secs(5);
/// A reader that was in use and is left out for this long is hardly meant to be.
const SERIOUS: Duration = Duration::from_secs(30);

/// Rounds are measured in steps. A step is a change of address, or a repeated request.
#[derive(Clone, Default)]
struct Node {
    rounds: u64,
    /// The steps in all of those rounds, and in the longest.
    steps: u64,
    longest: u64,
    last_step: u64,
    last: Stamp,
    has_answered: bool,
    has_read_tag: bool,
    /// How many of its last requests it missed.
    missed: u64,
    /// True if its last request moved it to another address or rate.
    was_moved: bool,
    absences: Evidence,
    longest_absence: Duration,
}

impl Node {
    /// The time since its last request, if it has been left out until `step` and `now`.
    fn absence(&self, step: u64, now: &Stamp) -> Option<Episode> {
        let (steps, episode) = (step - self.last_step, self.last.until(now));
        let is_left_out = self.rounds >= ROUNDS
            && steps
                >= (MISSED_ROUNDS * self.steps / self.rounds).max(LONGEST_RATIO * self.longest)
            && episode.length().is_none_or(|it| it >= SHORTEST);
        (is_left_out && self.has_answered && !self.was_moved).then_some(episode)
    }
}

#[derive(Clone, Default)]
pub(super) struct Rotation {
    nodes: BTreeMap<u8, Node>,
    readers: u64,
    step: u64,
    /// The step at the last hole in the recording.
    hole: u64,
    follows_hole: bool,
    last_node: Option<u8>,
    now: Stamp,
}

impl Rotation {
    pub(super) fn observe(&mut self, transaction: &Transaction) {
        let Some(address) = transaction.request.node else {
            return;
        };
        let is_return = self.last_node.replace(address) != Some(address);
        let has_tag = transaction.answer.is_some_and(|it| it.reply.has_tag);
        // A host may stay with one reader for as long as it has a tag there.
        let is_idle_poll = transaction.is_poll && !has_tag && self.readers == 2;
        self.step += u64::from(is_return || is_idle_poll);
        self.now = transaction.stamp;
        if std::mem::take(&mut self.follows_hole) {
            let is_doubtful = |node: &&mut Node| node.last_step == self.hole;
            (self.nodes.values_mut().filter(is_doubtful)).for_each(|node| node.last = self.now);
        }
        let node = self.nodes.entry(address).or_default();
        if let Some(episode) = node.absence(self.step, &self.now) {
            node.absences.add_episode(episode, Some(address));
            node.longest_absence = node
                .longest_absence
                .max(episode.length().unwrap_or_default());
        } else if is_return && node.last_step > self.hole {
            let steps = self.step - node.last_step;
            (node.rounds, node.steps) = (node.rounds + 1, node.steps + steps);
            node.longest = node.longest.max(steps);
        }
        (node.last_step, node.last, node.was_moved) =
            (self.step, self.now, transaction.request.silences);
        node.missed = if transaction.is_missed() {
            node.missed + 1
        } else {
            0
        };
        node.has_read_tag |= has_tag;
        if transaction.answer.is_some() && !std::mem::replace(&mut node.has_answered, true) {
            self.readers += 1;
        }
    }

    /// A reader may have been polled in a hole of the recording, so its absence starts anew.
    pub(super) fn interrupt(&mut self) {
        (self.hole, self.follows_hole) = (self.step, true);
        for node in self.nodes.values_mut() {
            if node.absence(self.step, &self.now).is_none() {
                node.last_step = self.step;
            }
        }
    }

    /// How many addresses have answered.
    pub(super) fn readers(&self) -> u64 {
        self.readers
    }

    pub(super) fn diagnose(&self, replies: &Replies) -> Option<Candidate> {
        let (mut evidence, mut phrases) = (Evidence::default(), Vec::new());
        let (mut is_serious, mut missed) = (false, 0);
        // A host does well to leave out a reader that is dead.
        for (&address, node) in self
            .nodes
            .iter()
            .filter(|(it, _)| !replies.is_silent(Some(**it)))
        {
            let who = format::reader(Some(address));
            evidence.merge(&node.absences);
            let mut longest = node.longest_absence;
            if let Some(episode) = node.absence(self.step, &self.now) {
                evidence.add_episode(episode, Some(address));
                longest = longest.max(episode.length().unwrap_or_default());
                missed += node.missed;
                let reason = match node.missed {
                    0 => "though it had answered".to_owned(),
                    count => format!("when it had missed {}", counted(count, "request")),
                };
                phrases.push(format!(
                    "stopped polling {who} at frame {}, {reason}",
                    node.last.frame
                ));
            } else if node.absences.count > 0 {
                let length =
                    (!longest.is_zero()).then(|| format!(", for up to {}", duration(longest)));
                let times = counted(node.absences.count, "time");
                phrases.push(format!(
                    "left {who} out {times}{}",
                    length.unwrap_or_default()
                ));
            }
            is_serious |= node.has_read_tag && longest >= SERIOUS;
        }
        if phrases.is_empty() {
            return None;
        }
        let message =
            sentence(&format!("the host {}", listed(phrases))) + " It went on polling the others.";
        let severity = if is_serious || missed > 0 {
            Severity::Warning
        } else {
            Severity::Note
        };
        let candidate = evidence.suggests(Cause::NodeDropped, severity, message);
        Some(match missed {
            0 => candidate,
            _ => (candidate.explains(&[Cause::NoReply], missed)).or_else(
                Cause::SilentNode,
                "Ask that reader with `tagwire probe`: if it answers, only the host has given up on it.",
            ),
        })
    }
}
