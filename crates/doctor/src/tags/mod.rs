//! The tags that were seen, in a table of bounded size.

mod phantom;
mod presence;

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Action, Protocol, StatusClass, Time, Value};
use tagwire_spec::Family;

use phantom::Phantoms;
pub(crate) use presence::ReadStatistics;
use presence::{Polls, Presence};

use crate::MemoryMap;
use crate::diagnosis::Evidence;
use crate::exchange::PairedFrame;
use crate::format::share;
use crate::memory::{Memory, MemoryAccess};

/// When the table has this many tags...
const MOST_TAGS: usize = 1024;
/// ...it drops so many of those that were seen longest ago, weak ones last.
const DROPPED: usize = 256;

/// One tag's comings and goings.
#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    /// Its ID, as in `fields.id`.
    pub id: String,
    /// Its family where the capture tells, or else the protocol of the reader that reported it.
    pub protocol: Protocol,
    /// The RS-485 address of the last reader to see it.
    pub node: Option<u8>,
    /// When it was first read.
    pub first: Option<Time>,
    /// When it was last read.
    pub last: Option<Time>,
    /// The frame of its first read.
    pub first_frame: u64,
    /// The frame of its last read.
    pub last_frame: u64,
    /// How often it was read.
    pub reads: u64,
    /// How often it came into the field.
    pub visits: u64,
    /// How many polls missed it in the middle of a visit.
    pub misses: u64,
    /// How long its visits lasted in all.
    pub dwell: Duration,
}

impl Tag {
    /// The share of the polls during its visits, from 0 to 1, that read it.
    pub fn read_rate(&self) -> f64 {
        share(self.reads, self.reads + self.misses)
    }

    /// How often it was read in a second of a visit.
    pub fn reads_per_second(&self) -> Option<f64> {
        let repeats = self.reads.saturating_sub(self.visits) as f64;
        (!self.dwell.is_zero()).then(|| repeats / self.dwell.as_secs_f64())
    }
}

#[derive(Clone)]
struct Entry {
    protocol: Protocol,
    node: Option<u8>,
    first: (u64, Option<Time>),
    last: (u64, Option<Time>),
    /// As the reader reports it, and as it is received on the air.
    presence: [Presence; 2],
    memory: Memory,
}

impl Entry {
    fn flicker(&self) -> &ReadStatistics {
        &self.presence[0].flicker
    }
}

#[derive(Clone, Default)]
pub(crate) struct Tags {
    entries: BTreeMap<Box<str>, Entry>,
    unlisted: u64,
    /// Of the tags that were dropped.
    past_flicker: ReadStatistics,
    polls: Polls,
    /// The ID of the tag that each reader talks to, by node and by whether it is on the air.
    selected: BTreeMap<(Option<u8>, bool), String>,
    unidentified: BTreeMap<Family, Memory>,
    /// Frames that show a tag's lock bits set.
    pub(crate) locked: Evidence,
    pub(crate) phantoms: Phantoms,
}

impl Tags {
    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        let poll_count = self.polls.observe(paired);
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        self.follow_selection(paired);
        if let Some(id) = paired.id().filter(|_| !is_air) {
            self.phantoms.observe(frame, id);
        }
        if let Some(id) = paired.id().map(Value::to_string) {
            let entry = self.entry(&id, paired);
            (entry.node, entry.last) = (frame.node, (frame.n, frame.time));
            entry.presence[usize::from(is_air)].read(frame, poll_count);
            if is_air {
                entry.protocol = frame.protocol;
            }
        }
        if let Some(access) = MemoryAccess::of(paired) {
            self.remember(&access, paired);
        }
    }

    fn follow_selection(&mut self, paired: &PairedFrame) {
        let place = (paired.frame.node, paired.frame.protocol.is_air());
        let named = paired.answer().and_then(|(request, outcome)| {
            request.field("id").filter(|_| outcome == StatusClass::Ok)
        });
        if let Some(id) = paired.id().or(named) {
            let selected = self.selected.entry(place).or_default();
            selected.clear();
            id.push_to(selected);
        } else if paired.request.is_some_and(|request| request.gives_id())
            && paired.frame.is_damaged()
        {
            // Another tag may have come, and its pages are not to be taken for the last one's.
            self.selected.values_mut().for_each(String::clear);
        }
    }

    fn remember(&mut self, access: &MemoryAccess, paired: &PairedFrame) {
        let place = (paired.frame.node, paired.frame.protocol.is_air());
        let is_hitag = matches!(access.family, Family::HITAG1 | Family::HITAG2);
        let id = self
            .selected
            .get(&place)
            .filter(|id| is_hitag && !id.is_empty());
        match id.cloned() {
            Some(id) => self.entry(&id, paired).memory.learn(access),
            None => self
                .unidentified
                .entry(access.family)
                .or_default()
                .learn(access),
        }
        let is_write = paired
            .request
            .is_some_and(|request| request.action() == Action::Write);
        if access.shows_lock() && !is_write && !paired.is_request {
            self.locked.add(paired.frame);
        }
    }

    fn entry(&mut self, id: &str, paired: &PairedFrame) -> &mut Entry {
        if self.entries.len() >= MOST_TAGS && !self.entries.contains_key(id) {
            self.make_room();
        }
        let now = (paired.frame.n, paired.frame.time);
        self.entries.entry(id.into()).or_insert_with(|| Entry {
            protocol: paired.frame.protocol,
            node: paired.frame.node,
            first: now,
            last: now,
            presence: Default::default(),
            memory: Memory::default(),
        })
    }

    fn make_room(&mut self) {
        let worth = |entry: &Entry| (entry.flicker().is_weak(), entry.last.0);
        let mut worths: Vec<_> = self.entries.values().map(worth).collect();
        let (_, &mut most, _) = worths.select_nth_unstable(DROPPED - 1);
        for (_, entry) in self.entries.extract_if(.., |_, entry| worth(entry) <= most) {
            self.unlisted += 1;
            self.past_flicker.merge(entry.flicker());
        }
    }

    fn in_order(&self) -> Vec<(&str, &Entry)> {
        let mut entries: Vec<_> = self
            .entries
            .iter()
            .map(|(id, entry)| (&**id, entry))
            .collect();
        entries.sort_unstable_by_key(|(id, entry)| (entry.first.0, *id));
        entries
    }

    pub(crate) fn list(&self) -> Vec<Tag> {
        let tag = |(id, entry): (&str, &Entry)| {
            let presence = &entry.presence[usize::from(entry.flicker().reads == 0)];
            let family = entry.memory.family().filter(|_| !entry.protocol.is_air());
            Tag {
                id: id.to_owned(),
                protocol: family.unwrap_or(entry.protocol),
                node: entry.node,
                first: entry.first.1,
                last: entry.last.1,
                first_frame: entry.first.0,
                last_frame: entry.last.0,
                reads: presence.flicker.reads,
                visits: presence.flicker.visits,
                misses: presence.flicker.misses,
                dwell: presence.dwell,
            }
        };
        self.in_order().into_iter().map(tag).collect()
    }

    pub(crate) fn unlisted(&self) -> u64 {
        self.unlisted
    }

    pub(crate) fn memories(&self) -> Vec<MemoryMap> {
        let named = self
            .in_order()
            .into_iter()
            .map(|(id, entry)| entry.memory.map(Some(id)));
        let unnamed = self.unidentified.values().map(|memory| memory.map(None));
        named.chain(unnamed).flatten().collect()
    }

    /// The tags whose reads flicker.
    pub(crate) fn weak(&self) -> Vec<(&str, &ReadStatistics)> {
        let flickers = self
            .entries
            .iter()
            .map(|(id, entry)| (&**id, entry.flicker()));
        let mut weak: Vec<_> = flickers.filter(|(_, flicker)| flicker.is_weak()).collect();
        weak.sort_unstable_by_key(|(_, flicker)| flicker.dropouts.first_frame());
        weak
    }

    /// The flicker of all tags together.
    pub(crate) fn flicker(&self) -> ReadStatistics {
        let mut sum = self.past_flicker.clone();
        self.entries
            .values()
            .for_each(|entry| sum.merge(entry.flicker()));
        sum
    }
}
