//! The tags that were seen, in a table of bounded size.

mod attempts;
mod coverage;
mod deaf;
mod entry;
mod gaps;
mod phantom;
mod polls;
mod presence;
mod stay;
mod tag;

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::{Action, StatusClass, Value};
use tagwire_spec::Family;

pub use attempts::{Attempt, Attempts};
pub(crate) use coverage::Coverage;
use coverage::{Antenna, Sighting};
use deaf::Deafness;
use entry::Entry;
use gaps::Stamp;
use phantom::Phantoms;
use polls::{PollCount, Polls};
use presence::{HELD_FOR, Presence};
pub use tag::Tag;

use crate::MemoryMap;
use crate::diagnosis::Evidence;
use crate::exchange::PairedFrame;
use crate::memory::{Memory, MemoryAccess};

/// When the doctor's table has this many tags, it drops the quarter that was seen longest ago,
/// weak ones last.
const MOST_TAGS: usize = 1024;
/// How often the visits that are over are looked for.
const SETTLE_EVERY: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Tags {
    entries: BTreeMap<Box<str>, Entry>,
    most_tags: usize,
    unlisted: u64,
    /// The visits of the tags that were dropped, by node.
    dropped: BTreeMap<Option<u8>, Antenna>,
    /// The tags that have reads held back, and when those were last looked at.
    unsettled: Vec<Box<str>>,
    settled_at: Option<Stamp>,
    /// Visits that are over, while one that ended earlier may still be held back.
    ended: Vec<Tag>,
    /// Visits that are over, in the order of their ends, for the owner to take.
    pub(crate) visits: Vec<Tag>,
    polls: Polls,
    /// The ID of the tag that each reader talks to, by node and by whether it is on the air.
    selected: BTreeMap<(Option<u8>, bool), String>,
    unidentified: BTreeMap<Family, Memory>,
    /// Frames that show a tag's lock bits set.
    pub(crate) locked: Evidence,
    pub(crate) phantoms: Phantoms,
    pub(crate) deafness: Deafness,
}

impl Default for Tags {
    fn default() -> Tags {
        Tags::new(MOST_TAGS)
    }
}

impl Tags {
    pub(crate) fn new(most_tags: usize) -> Tags {
        Tags {
            entries: BTreeMap::new(),
            most_tags,
            unlisted: 0,
            dropped: BTreeMap::new(),
            unsettled: Vec::new(),
            settled_at: None,
            ended: Vec::new(),
            visits: Vec::new(),
            polls: Polls::default(),
            selected: BTreeMap::new(),
            unidentified: BTreeMap::new(),
            locked: Evidence::default(),
            phantoms: Phantoms::default(),
            deafness: Deafness::default(),
        }
    }

    /// An empty table for the frames that follow, which knows what the readers are doing.
    pub(crate) fn successor(&self) -> Tags {
        Tags {
            polls: self.polls.clone(),
            selected: self.selected.clone(),
            ..Tags::new(self.most_tags)
        }
    }

    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        let poll_count = self.polls.observe(paired);
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        self.follow_selection(paired);
        let read = |id: &Value| self.read(&id.to_string(), paired, poll_count);
        let is_arrival = paired.id().is_some_and(read);
        if !is_air {
            self.deafness.observe(paired, is_arrival);
            paired.id().inspect(|id| self.phantoms.observe(frame, id));
        }
        if let Some(access) = MemoryAccess::of(paired) {
            self.remember(&access, paired);
        }
        self.settle(Stamp::of(frame));
    }

    /// Takes a read, and says whether the tag has just come.
    fn read(&mut self, id: &str, paired: &PairedFrame, poll_count: Option<PollCount>) -> bool {
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        let (entry, key) = (self.entry(id, paired), (frame.node, is_air));
        let was_settled = entry.places.iter().all(|it| it.1.is_settled());
        entry.last_frame = frame.n;
        if is_air {
            entry.protocol = frame.protocol;
        }
        let place = (entry.places.iter().position(|it| it.0 == key)).unwrap_or_else(|| {
            entry.places.reserve_exact(1);
            entry.places.push((key, Presence::default()));
            entry.places.len() - 1
        });
        let last_read = |presence: &Presence| presence.gaps.last.map(|it| it.frame);
        let own = last_read(&entry.places[place].1);
        let mut others = entry.places.iter_mut().filter(|it| last_read(&it.1) > own);
        let other = others.find_map(|((node, _), presence)| {
            Some((
                (*node)?,
                presence.share_arrival(frame.node?, Stamp::of(frame)),
            ))
        });
        let (mut stays, mut ended) = (Vec::new(), Vec::new());
        let is_arrival = (entry.places[place].1).read(frame, poll_count, other, &mut stays);
        entry.list_visits(id, place, &stays, &mut ended);
        self.ended.append(&mut ended);
        self.unsettled.extend(was_settled.then(|| id.into()));
        is_arrival
    }

    /// Moves the visits that have been over for long to `visits`.
    fn settle(&mut self, now: Stamp) {
        let is_crowded = self.ended.len() >= self.most_tags;
        if now.since(*self.settled_at.get_or_insert(now)) < SETTLE_EVERY && !is_crowded {
            return;
        }
        self.settled_at = Some(now);
        self.unsettled.retain(|id| {
            self.entries.get_mut(id).is_some_and(|entry| {
                entry.settle(id, Some(now), &mut self.ended);
                !entry.places.iter().all(|it| it.1.is_settled())
            })
        });
        let is_old = |visit: &&Tag| {
            let (frame, time) = (visit.last_frame, visit.last);
            is_crowded || now.since(Stamp { frame, time }) >= HELD_FOR
        };
        self.ended.sort_unstable_by_key(|visit| visit.last_frame);
        let count = self.ended.iter().take_while(is_old).count();
        self.visits.extend(self.ended.drain(..count));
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
        if self.entries.len() >= self.most_tags && !self.entries.contains_key(id) {
            self.make_room();
        }
        self.entries.entry(id.into()).or_insert_with(|| Entry {
            protocol: paired.frame.protocol,
            first_frame: paired.frame.n,
            last_frame: paired.frame.n,
            places: Vec::new(),
            memory: Memory::default(),
        })
    }

    fn make_room(&mut self) {
        let worth = |entry: &Entry| {
            let is_weak = |it: &Presence| it.totals().sum(|_| true).is_weak();
            (entry.at_readers().any(|it| is_weak(it.1)), entry.last_frame)
        };
        let mut worths: Vec<_> = self.entries.values().map(worth).collect();
        let (_, &mut most, _) = worths.select_nth_unstable(self.most_tags / 4 - 1);
        for (id, mut entry) in self.entries.extract_if(.., |_, entry| worth(entry) <= most) {
            self.unlisted += 1;
            entry.settle(&id, None, &mut self.ended);
            for (node, presence) in entry.at_readers() {
                let antenna = self.dropped.entry(node).or_default();
                antenna.add(&presence.totals(), &presence.dropouts);
            }
        }
        self.unsettled.retain(|id| self.entries.contains_key(id));
    }

    fn in_order(&self) -> Vec<(&str, &Entry)> {
        let mut entries: Vec<_> = self
            .entries
            .iter()
            .map(|(id, entry)| (&**id, entry))
            .collect();
        entries.sort_unstable_by_key(|(id, entry)| (entry.first_frame, *id));
        entries
    }

    /// Each tag at each reader, in the order of their first reads.
    pub(crate) fn list(&self) -> Vec<Tag> {
        let mut tags = Vec::new();
        for (id, entry) in &self.entries {
            tags.extend(entry.listed().map(|(node, presence)| {
                let ends = [presence.first, presence.gaps.last.unwrap_or_default()];
                entry.row(id, node, presence, ends, &presence.totals().sum(|_| true))
            }));
        }
        tags.sort_unstable_by_key(|tag| tag.first_frame);
        tags
    }

    /// The visits that have not reached `visits`, as if the capture ended now.
    pub(crate) fn latest_visits(&self) -> Vec<Tag> {
        let mut visits = self.ended.clone();
        let unsettled = self.unsettled.iter();
        for (id, entry) in unsettled.filter_map(|id| self.entries.get_key_value(id)) {
            for (place, (_, presence)) in entry.places.iter().enumerate() {
                entry.list_visits(id, place, &presence.latest(), &mut visits);
            }
        }
        visits.sort_unstable_by_key(|visit| visit.last_frame);
        visits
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

    pub(crate) fn coverage(&self) -> Coverage<'_> {
        let (mut antennas, mut sightings) = (self.dropped.clone(), Vec::new());
        for (id, entry) in self.in_order() {
            for (node, presence) in entry.at_readers() {
                let (totals, dropouts) = (presence.totals(), &presence.dropouts);
                antennas.entry(node).or_default().add(&totals, dropouts);
                sightings.push(Sighting {
                    id,
                    node,
                    totals,
                    dropouts,
                });
            }
        }
        Coverage {
            antennas,
            sightings,
        }
    }
}
