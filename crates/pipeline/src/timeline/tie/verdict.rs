//! Compares what the reader says of a tag with what was on the air.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Sender, Severity, Time};
use tagwire_host::says_no_tag;

use super::Exchange;

/// A reader may report a tag that was on the air this long ago.
const MEMORY: Duration = Duration::from_secs(2);
const MOST_SIGHTINGS: usize = 512;

/// An unasked report is about a tag that was on the air within this time.
const REPORT_DELAY: Duration = Duration::from_millis(250);

/// A tag that talks unasked was there to be read if it filled this share of the exchange.
const PRESENT: f64 = 0.75;

/// A sound frame of a tag.
#[derive(Clone)]
pub(super) struct Sighting {
    family: Protocol,
    id: Option<String>,
    time: Time,
    end: Time,
}

impl fmt::Display for Sighting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the {} tag", self.family)?;
        self.id.iter().try_for_each(|id| write!(out, " {id}"))
    }
}

/// Which readers of an RS-485 bus the probe is known to hear.
#[derive(Clone, Copy, Default)]
enum Antenna {
    #[default]
    Unused,
    /// The only reader so far.
    Sole(Option<u8>),
    Unknown,
    /// The reader that has reported a tag that was on the air.
    Found(Option<u8>),
}

/// What has been on the air lately.
#[derive(Default)]
pub(super) struct Witness {
    sightings: VecDeque<Sighting>,
    antenna: Antenna,
    /// The last ID that both links agreed on.
    agreed: Option<String>,
}

impl Witness {
    pub(super) fn note_node(&mut self, node: Option<u8>) {
        self.antenna = match self.antenna {
            Antenna::Unused => Antenna::Sole(node),
            Antenna::Sole(sole) if sole != node => Antenna::Unknown,
            known => known,
        };
    }

    /// Remembers an air frame, if it is a sound one of a known tag.
    pub(super) fn see(&mut self, frame: &Frame) -> Option<Sighting> {
        if frame.from != Sender::Tag || frame.protocol == Protocol::Raw || frame.is_damaged() {
            return None;
        }
        let time = frame.time?;
        // In a dialogue, only the first answer names the tag.
        let earlier = (self.sightings.back()).filter(|it| {
            frame.request.is_some()
                && it.family == frame.protocol
                && time.since(it.end) <= REPORT_DELAY
        });
        let id = frame.field("id").map(ToString::to_string);
        let sighting = Sighting {
            family: frame.protocol,
            id: id.or_else(|| earlier?.id.clone()),
            time,
            end: frame.end.unwrap_or(time),
        };
        if self.sightings.len() == MOST_SIGHTINGS {
            self.sightings.pop_front();
        }
        self.sightings.push_back(sighting.clone());
        Some(sighting)
    }

    /// Raises `links-disagree` on a frame of the reader's, if the air tells otherwise.
    pub(super) fn judge(&mut self, reply: &mut Frame, exchange: Option<&Exchange>) {
        let Some(said) = reply.time.filter(|_| !self.sightings.is_empty()) else {
            return;
        };
        let is_heard = exchange.is_some_and(|it| it.dialogue.is_some())
            || match self.antenna {
                Antenna::Unused => true,
                Antenna::Sole(node) | Antenna::Found(node) => node == reply.node,
                Antenna::Unknown => false,
            };
        let verdict = match (reply.field("id"), exchange) {
            (Some(id), _) => self.judge_id(id.to_string(), reply.node, said, exchange),
            (None, Some(exchange)) if says_no_tag(reply) => self.judge_miss(exchange, said),
            _ => None,
        };
        if let Some((severity, message)) = verdict.filter(|_| is_heard) {
            reply.raise(Code::LinksDisagree, severity, message);
        }
    }

    fn judge_id(
        &mut self,
        id: String,
        node: Option<u8>,
        said: Time,
        exchange: Option<&Exchange>,
    ) -> Option<(Severity, String)> {
        let lately = |age| (self.sightings.iter()).filter(move |it| said.since(it.end) <= age);
        if let Some(own) = lately(MEMORY).rfind(|it| it.id.as_ref() == Some(&id)) {
            (self.antenna, self.agreed) = (Antenna::Found(node), Some(id.clone()));
            // A tag that left well before the request does not excuse missing the one that came.
            if exchange.is_none_or(|it| it.asked.since(own.end) <= REPORT_DELAY) {
                return None;
            }
        }
        let could_be_meant = |seen: &&Sighting| {
            seen.id.as_ref().is_some_and(|own| own.len() == id.len())
                && exchange.is_none_or(|it| it.asked.since(seen.end) <= Time::JITTER)
                && exchange.is_none_or(|it| it.errand.families.contains(&seen.family))
        };
        let seen = lately(REPORT_DELAY).rfind(could_be_meant)?;
        let message = format!(
            "expected the reader to report {seen}, which was on the air, but it reported {id}"
        );
        Some((Severity::Error, message))
    }

    fn judge_miss(&self, exchange: &Exchange, said: Time) -> Option<(Severity, String)> {
        let missed = |severity, seen: &Sighting, how| {
            let message =
                format!("expected the reader to report {seen}, which {how}, but it said no tag");
            Some((severity, message))
        };
        match &exchange.dialogue {
            _ if exchange.has_found_tag => return None,
            Some((_, Some(answer))) => return missed(Severity::Error, answer, "answered it"),
            _ => {}
        }
        let seen = self.present(exchange, said)?;
        if exchange.errand.families.contains(&seen.family) {
            // Where the reader's last command went unanswered, "no tag" is the truth.
            return (exchange.dialogue.is_none())
                .then(|| missed(Severity::Warning, seen, "was on the air meanwhile"))?;
        }
        // A host may well ask for each family in turn, so this is no fault in itself.
        let message = format!(
            "{seen} was on the air, but {} does not look for that family",
            exchange.name
        );
        (seen.id != self.agreed).then_some((Severity::Note, message))
    }

    /// A tag that was on the air for long enough during the exchange to be read.
    fn present(&self, exchange: &Exchange, said: Time) -> Option<&Sighting> {
        let during =
            || (self.sightings.iter()).filter(|it| it.id.is_some() && it.end > exchange.asked);
        let seen = during().next_back()?;
        let own = || during().filter(|it| it.id == seen.id);
        let overlap = |it: &Sighting| it.end.min(said).since(it.time.max(exchange.asked));
        let filled: Duration = own().map(overlap).sum();
        let whole = own().filter(|it| it.time >= exchange.asked && it.end <= said);
        // A reader may need two of a repeating frame to find where it begins.
        let enough = match seen.family {
            Protocol::Hitag1 | Protocol::HitagS | Protocol::Hitag2 | Protocol::Tiris => 1,
            _ => 2,
        };
        let fills = filled > said.since(exchange.asked).mul_f64(PRESENT);
        (fills || whole.count() >= enough).then_some(seen)
    }
}
