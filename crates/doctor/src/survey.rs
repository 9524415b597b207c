//! Which tags were seen, where, when and how reliably, without a diagnosis.

use std::collections::VecDeque;

use tagwire_core::{Frame, Time};

use crate::exchange::{Exchanges, PairedFrame};
use crate::tags::{Tag, Tags};

/// How many tags a survey lists.
const MOST_TAGS: usize = 65_536;
/// Marks beyond so many split nothing.
const MOST_PARTS: usize = 256;
/// How many visits a report lists.
const MOST_VISITS: usize = 200;

/// Counts the visits of one capture as a [`Doctor`](crate::Doctor) does, and gives out every one.
#[derive(Clone)]
pub struct Survey {
    exchanges: Exchanges,
    tags: Tags,
    parts: Parts,
}

impl Default for Survey {
    fn default() -> Survey {
        Survey {
            exchanges: Exchanges::default(),
            tags: Tags::new(MOST_TAGS),
            parts: Parts::default(),
        }
    }
}

impl Survey {
    /// Takes the next frame, and appends the visits that are now final, in the order of their ends.
    pub fn observe(&mut self, frame: &Frame, visits: &mut Vec<Tag>) {
        let paired = self.exchanges.follow(frame);
        self.parts.observe(&paired, &self.tags);
        self.tags.observe(&paired);
        visits.append(&mut self.tags.visits);
    }

    /// The visits that `observe` has not given yet, as if the capture ended now.
    pub fn latest_visits(&self) -> Vec<Tag> {
        self.tags.latest_visits()
    }

    /// Each tag at each reader, in the order in which they were first seen.
    pub fn tags(&self) -> Vec<Tag> {
        self.tags.list()
    }

    /// How many tags were dropped from that list to bound it.
    pub fn unlisted_tags(&self) -> u64 {
        self.tags.unlisted()
    }

    /// The tags between each two marks; none if the capture has no mark.
    pub fn parts(&self) -> Vec<Part> {
        self.parts.with_texts()
    }

    /// How many marks came after the last that could start a part.
    pub fn unheeded_marks(&self) -> u64 {
        self.parts.unheeded_marks
    }
}

/// The stretch of a capture from one mark to the next.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Part {
    /// The text of the mark that starts it, or in a report its number; `None` before the first.
    pub mark: Option<String>,
    /// When it starts, if at a mark.
    pub time: Option<Time>,
    /// The frame that has the mark.
    pub frame: Option<u64>,
    /// Each tag at each reader, counted as if this were the whole capture.
    pub tags: Vec<Tag>,
}

/// Counts anew from each mark.
#[derive(Clone, Default)]
pub(crate) struct Parts {
    past: Vec<Part>,
    current: Option<(Part, Box<Tags>)>,
    unheeded_marks: u64,
}

impl Parts {
    /// `whole` has counted the frames before this one.
    pub(crate) fn observe(&mut self, paired: &PairedFrame, whole: &Tags) {
        let frame = paired.frame;
        if self.past.len() + 1 >= MOST_PARTS {
            self.unheeded_marks += u64::from(!frame.comments.is_empty());
        } else if !frame.comments.is_empty() {
            let (part, tags) = match self.current.take() {
                Some((part, tags)) => (part, tags.list()),
                None => (Part::default(), whole.list()),
            };
            let is_worth_listing = part.mark.is_some() || !tags.is_empty();
            self.past
                .extend(is_worth_listing.then_some(Part { tags, ..part }));
            let next = Part {
                mark: Some(frame.comments.join("; ")),
                time: frame.time,
                frame: Some(frame.n),
                tags: Vec::new(),
            };
            self.current = Some((next, Box::new(whole.successor())));
        }
        if let Some((_, tags)) = &mut self.current {
            tags.observe(paired);
            tags.visits.clear();
        }
    }

    /// The parts with numbers for their marks, since free text may hold a secret.
    pub(crate) fn list(&self) -> Vec<Part> {
        let mut parts = self.with_texts();
        let marks = parts.iter_mut().filter_map(|part| part.mark.as_mut());
        (1..)
            .zip(marks)
            .for_each(|(number, mark)| *mark = format!("mark {number}"));
        parts
    }

    fn with_texts(&self) -> Vec<Part> {
        let current = self.current.iter().map(|(part, tags)| Part {
            tags: tags.list(),
            ..part.clone()
        });
        self.past.iter().cloned().chain(current).collect()
    }
}

/// The last of the visits that are final.
#[derive(Clone, Default)]
pub(crate) struct RecentVisits {
    visits: VecDeque<Tag>,
    dropped: u64,
}

impl RecentVisits {
    pub(crate) fn take_from(&mut self, tags: &mut Tags) {
        for visit in tags.visits.drain(..) {
            if self.visits.len() == MOST_VISITS {
                self.visits.pop_front();
                self.dropped += 1;
            }
            self.visits.push_back(visit);
        }
    }

    /// The latest visits, final or not, and how many came before them.
    pub(crate) fn list(&self, tags: &Tags) -> (Vec<Tag>, u64) {
        let mut visits = Vec::from(self.visits.clone());
        visits.append(&mut tags.latest_visits());
        let dropped = visits.len().saturating_sub(MOST_VISITS);
        visits.drain(..dropped);
        (visits, self.dropped + dropped as u64)
    }
}
