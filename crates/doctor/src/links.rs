//! The serial line beside the air: an excerpt of the merged timeline.

use std::collections::VecDeque;

use tagwire_core::{Code, Frame, Protocol, Sender, Status, Time, Value};

use crate::exchange::public;

/// The excerpt has this many frames around the first sign of both links, and each disagreement...
const CONTEXT: usize = 8;
/// ...up to this many in all.
const MOST_MOMENTS: usize = 64;

/// What a capture of both links shows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Links {
    /// How many frames were on the air.
    pub air_frames: u64,
    /// How many of them are tied to the host request that caused them.
    pub tied: u64,
    /// How many frames have the finding `links-disagree`.
    pub disagreements: u64,
    /// The frames around the first tag's answer, and around the first disagreements.
    pub excerpt: Vec<Moment>,
}

/// A frame of the merged timeline, in brief.
#[derive(Clone, Debug, PartialEq)]
pub struct Moment {
    /// Its number.
    pub n: u64,
    /// When it began.
    pub time: Option<Time>,
    /// Who sent it.
    pub from: Sender,
    /// Its protocol, which tells the link.
    pub protocol: Protocol,
    /// Its name.
    pub name: &'static str,
    /// The host request that caused it.
    pub caused_by: Option<u64>,
    /// For a reply, its outcome.
    pub status: Option<Status>,
    /// The tag that it names.
    pub id: Option<Value>,
    /// Whether it has the finding `links-disagree`.
    pub disagrees: bool,
}

#[derive(Clone, Default)]
pub(crate) struct LinkWatch {
    links: Links,
    has_serial: bool,
    recent: VecDeque<Moment>,
    /// How many more frames go straight into the excerpt.
    wanted: usize,
}

impl LinkWatch {
    pub(crate) fn observe(&mut self, frame: &Frame) {
        let (links, disagrees) = (&mut self.links, frame.has(Code::LinksDisagree));
        links.air_frames += u64::from(frame.protocol.is_air());
        links.tied += u64::from(frame.caused_by.is_some());
        links.disagreements += u64::from(disagrees);
        self.has_serial |= !frame.bytes().is_empty();
        if links.excerpt.len() >= MOST_MOMENTS {
            return;
        }
        if disagrees {
            self.wanted = 1;
        } else if links.excerpt.is_empty() && self.has_serial && links.air_frames > 0 {
            self.wanted = CONTEXT;
        }
        if self.recent.len() == CONTEXT {
            self.recent.pop_front();
        }
        self.recent.push_back(Moment {
            n: frame.n,
            time: frame.time,
            from: frame.from,
            protocol: frame.protocol,
            name: frame.name,
            caused_by: frame.caused_by,
            status: frame.status,
            id: public(frame, "id").cloned(),
            disagrees,
        });
        if self.wanted > 0 {
            self.wanted -= 1;
            links.excerpt.extend(self.recent.drain(..));
        }
    }

    pub(crate) fn report(&self) -> Option<Links> {
        (self.has_serial && self.links.air_frames > 0).then(|| self.links.clone())
    }
}
