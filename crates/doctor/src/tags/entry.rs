//! All that is known of one tag.

use tagwire_core::Protocol;

use super::gaps::Stamp;
use super::presence::Presence;
use super::stay::{ReadStatistics, Stay};
use super::tag::Tag;
use crate::memory::Memory;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) protocol: Protocol,
    pub(super) first_frame: u64,
    pub(super) last_frame: u64,
    /// At each reader, by its node and by whether it is on the air.
    pub(super) places: Vec<((Option<u8>, bool), Presence)>,
    pub(super) memory: Memory,
}

impl Entry {
    /// Where readers reported it.
    pub(super) fn at_readers(&self) -> impl Iterator<Item = (Option<u8>, &Presence)> {
        let serial = self.places.iter().filter(|((_, is_air), _)| !is_air);
        serial.map(|((node, _), presence)| (*node, presence))
    }

    /// The same, or else the air, which shows the same visits once more.
    pub(super) fn listed(&self) -> impl Iterator<Item = (Option<u8>, &Presence)> {
        let is_reported = self.at_readers().next().is_some();
        let listed = self.places.iter().filter(move |it| it.0.1 != is_reported);
        listed.map(|((node, _), presence)| (*node, presence))
    }

    /// Decides on the reads that are old at `now`, or on all, and appends the visits that are over.
    pub(super) fn settle(&mut self, id: &str, now: Option<Stamp>, out: &mut Vec<Tag>) {
        for place in 0..self.places.len() {
            let mut stays = Vec::new();
            self.places[place].1.settle(now, &mut stays);
            self.list_visits(id, place, &stays, out);
        }
    }

    pub(super) fn list_visits(&self, id: &str, place: usize, stays: &[Stay], out: &mut Vec<Tag>) {
        let ((node, is_air), presence) = &self.places[place];
        if stays.is_empty() || *is_air && self.at_readers().next().is_some() {
            return;
        }
        out.extend(stays.iter().map(|stay| {
            let ends = [stay.reads.first, stay.reads.last];
            self.row(id, *node, presence, ends, &stay.statistics())
        }));
    }

    pub(super) fn row(
        &self,
        id: &str,
        node: Option<u8>,
        presence: &Presence,
        [first, last]: [Stamp; 2],
        counts: &ReadStatistics,
    ) -> Tag {
        let family = self.memory.family().filter(|_| !self.protocol.is_air());
        Tag {
            id: id.to_owned(),
            protocol: family.unwrap_or(self.protocol),
            node,
            first: first.time,
            last: last.time,
            first_frame: first.frame,
            last_frame: last.frame,
            reads: counts.reads,
            visits: counts.visits,
            misses: counts.misses,
            dwell: counts.dwell,
            counts_misses: presence.gaps.counts_misses,
        }
    }
}
