//! A reader that falls silent for a moment, each time after the same event.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use tagwire_core::Severity;

use super::likelihood::{ENOUGH, binomial, median};
use super::transaction::Transaction;
use super::transmission::Stamp;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{self, counted, duration, listed, sentence, share};
use crate::line::{CONFUSION, DAMAGE};
use crate::{Cause, Episode};

/// What comes before an outage is looked for in this many transactions at most...
const RECENT: usize = 48;
/// ...and only back to the reader's last reply, or for this long.
const JUST_BEFORE: Duration = Duration::from_millis(300);
/// A reader that is away for less than this was only busy, and for longer did more than restart.
const RESTART: Range<Duration> = Duration::from_millis(100)..Duration::from_secs(60);
/// A trigger comes before at least this share of a reader's outages.
const MOSTLY: f64 = 0.6;
/// A reader that is busy misses at most this many requests in a row.
const BRIEF: u64 = 3;
/// How many triggers are counted for the line and for one reader, and how many lengths are kept.
const MOST_TRIGGERS: usize = 1024;
const MOST_SUSPECTS: usize = 24;
const SAMPLES: usize = 16;

/// A command to an address, or, without a name, a tag that was read there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Trigger {
    node: Option<u8>,
    command: Option<&'static str>,
}

/// What is kept of a recent transaction.
#[derive(Clone, Copy)]
struct Event {
    trigger: Trigger,
    has_tag: bool,
    silences: bool,
    stamp: Stamp,
}

/// Requests in a row that a reader has missed.
#[derive(Clone)]
struct Outage {
    episode: Episode,
    /// What came before it, latest first, and how many transactions that was looked for in.
    before: Vec<Trigger>,
    window: usize,
}

#[derive(Clone, Default)]
struct Node {
    has_answered: bool,
    outage: Option<Outage>,
    outages: u64,
    /// The sum of the outages' windows.
    windows: usize,
    missed: Evidence,
    lengths: VecDeque<Duration>,
    /// How many outages each trigger came before, and the sum of its distances to them.
    suspects: BTreeMap<Trigger, (u64, usize)>,
}

impl Node {
    fn end_outage(&mut self, address: Option<u8>, back: &Stamp) {
        let Some(mut outage) = self.outage.take() else {
            return;
        };
        (outage.episode.last, outage.episode.last_frame) = (back.start, back.frame);
        let length = outage.episode.length();
        if length.is_some_and(|it| !RESTART.contains(&it)) {
            return;
        }
        self.lengths.truncate(SAMPLES - 1);
        length.inspect(|length| self.lengths.push_front(*length));
        self.outages += 1;
        self.windows += outage.window;
        self.missed.add_episode(outage.episode, address);
        // A request that is the only one to be missed is not what silenced the reader.
        let skipped = usize::from(outage.episode.count == 1);
        let before = outage.before.get(skipped..).unwrap_or_default();
        for (distance, trigger) in before.iter().enumerate() {
            let has_room =
                self.suspects.len() < MOST_SUSPECTS || self.suspects.contains_key(trigger);
            if has_room && !before[..distance].contains(trigger) {
                let suspect = self.suspects.entry(*trigger).or_default();
                *suspect = (suspect.0 + 1, suspect.1 + distance);
            }
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Restarts {
    nodes: BTreeMap<Option<u8>, Node>,
    recent: VecDeque<Event>,
    transactions: u64,
    /// How often each trigger came at all.
    counts: BTreeMap<Trigger, u64>,
}

impl Event {
    fn triggers(&self) -> impl Iterator<Item = Trigger> + use<> {
        let tag = Trigger {
            command: None,
            ..self.trigger
        };
        [self.trigger]
            .into_iter()
            .chain(self.has_tag.then_some(tag))
    }
}

impl Restarts {
    pub(super) fn observe(&mut self, transaction: &Transaction) {
        let Transaction { request, stamp, .. } = *transaction;
        let event = Event {
            trigger: Trigger {
                node: request.node,
                command: Some(request.name),
            },
            has_tag: transaction.answer.is_some_and(|it| it.reply.has_tag),
            silences: request.silences,
            stamp,
        };
        self.transactions += 1;
        for trigger in event.triggers() {
            if self.counts.len() < MOST_TRIGGERS || self.counts.contains_key(&trigger) {
                *self.counts.entry(trigger).or_default() += 1;
            }
        }
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(event);

        let node = self.nodes.entry(request.node).or_default();
        if transaction.answer.is_some() {
            node.end_outage(request.node, &stamp);
            node.has_answered = true;
        } else if transaction.is_missed() && node.has_answered {
            match &mut node.outage {
                Some(outage) => outage.episode = outage.episode.join(stamp.episode()),
                None => node.outage = begin_outage(&self.recent),
            }
            // A reader that the host has restarted is not at fault.
            node.has_answered = node.outage.is_some();
        }
    }

    /// Leaves out the readers whose outages are no longer than those of a busy one.
    pub(super) fn forget_brief_outages(&mut self) {
        (self.nodes).retain(|_, node| node.missed.count > BRIEF * node.outages);
    }

    /// What comes before a reader's outages far more often than by chance: the trigger, how many
    /// outages it came before, and the evidence in nats.
    fn trigger_of(&self, address: Option<u8>, node: &Node) -> Option<(Trigger, u64, f64)> {
        let window = node.windows as f64 / node.outages.max(1) as f64;
        let weigh = |(trigger, &(hits, distances)): (&Trigger, &(u64, usize))| {
            let chance = (window * share(*self.counts.get(trigger)?, self.transactions)).min(1.0);
            // With so many commands to other readers, one of them may well fit by chance.
            let doubt = if trigger.node == address { 0.0 } else { ENOUGH };
            let evidence = binomial(hits, node.outages, chance) - doubt;
            (share(hits, node.outages) >= MOSTLY).then_some((*trigger, hits, evidence, distances))
        };
        let all = Vec::from_iter(node.suspects.iter().filter_map(weigh));
        let best = all.iter().map(|it| it.2).fold(0.0, f64::max);
        // Commands that always come together fit alike, and the last of them is the likeliest.
        let fitting = all.into_iter().filter(|it| it.2 > 0.5 * best);
        let (trigger, hits, ..) = fitting.min_by_key(|it| (u64::MAX - it.1, it.3))?;
        Some((trigger, hits, best))
    }

    fn brown_out(&self, address: Option<u8>, node: &Node) -> Option<(Trigger, u64)> {
        let (trigger, hits, evidence) = self.trigger_of(address, node)?;
        (hits >= 2 && evidence >= ENOUGH).then_some((trigger, hits))
    }

    /// How many of the requests that the reader at `address` missed are put down to restarts.
    pub(super) fn explained(&self, address: Option<u8>) -> u64 {
        let found = self
            .nodes
            .get(&address)
            .filter(|node| self.brown_out(address, node).is_some());
        found.map_or(0, |node| node.missed.count)
    }

    /// True if its outages could be restarts: they are alike in length, or one follows a rare event.
    pub(super) fn may_restart(&self, address: Option<u8>) -> bool {
        self.nodes.get(&address).is_some_and(|node| {
            let (shortest, longest) = (node.lengths.iter().min(), node.lengths.iter().max());
            let are_alike =
                node.outages >= 2 && shortest.zip(longest).is_some_and(|(a, b)| *b <= 2 * *a);
            are_alike
                || self
                    .trigger_of(address, node)
                    .is_some_and(|it| it.2 >= ENOUGH / 2.0)
        })
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let (mut evidence, mut phrases, mut outages) = (Evidence::default(), Vec::new(), 0);
        for (address, node) in &self.nodes {
            let Some((trigger, hits)) = self.brown_out(*address, node) else {
                continue;
            };
            evidence.merge(&node.missed);
            // The capture may end within one more.
            if let Some(outage) = node
                .outage
                .as_ref()
                .filter(|it| it.before.contains(&trigger))
            {
                evidence.add_episode(outage.episode, *address);
            }
            outages += node.outages;
            let length = median(&node.lengths).map(|it| format!(" for about {}", duration(*it)));
            let place =
                (trigger.node != *address).then(|| format!(" at {}", format::reader(trigger.node)));
            phrases.push(format!(
                "{} fell silent {}{}, {} just after {}{}",
                format::reader(*address),
                counted(node.outages, "time"),
                length.unwrap_or_default(),
                if hits == node.outages {
                    "always".to_owned()
                } else {
                    counted(hits, "time")
                },
                trigger.command.unwrap_or("a tag was read"),
                place.unwrap_or_default()
            ));
        }
        (outages > 0).then(|| {
            let message = sentence(&listed(phrases));
            (evidence.suggests(Cause::BrownOut, Severity::Error, message))
                .explains(
                    &[Cause::NoReply, Cause::LinkLost],
                    evidence.count + evidence.count / 10,
                )
                .explains(
                    &[DAMAGE, CONFUSION, &[Cause::NoisyLine]].concat(),
                    2 * outages,
                )
        })
    }
}

/// The outage that the first of `recent` begins, unless the host has asked for it.
fn begin_outage(recent: &VecDeque<Event>) -> Option<Outage> {
    let missed = recent.front()?;
    let is_own = |event: &Event| event.trigger.node == missed.trigger.node;
    let last_reply = recent
        .iter()
        .skip(1)
        .position(is_own)
        .map_or(0, |at| at + 1);
    let then = recent[last_reply].stamp;
    let is_just_before = |(at, event): &(usize, &Event)| {
        *at <= last_reply
            || then
                .pause_after(&event.stamp)
                .map_or(*at <= last_reply + 2, |it| it <= JUST_BEFORE)
    };
    let events = || {
        recent
            .iter()
            .enumerate()
            .take_while(is_just_before)
            .map(|(_, event)| event)
    };
    (!events().any(|it| is_own(it) && it.silences)).then(|| Outage {
        episode: missed.stamp.episode(),
        before: events().flat_map(Event::triggers).collect(),
        window: events().count(),
    })
}
