//! Compares what the reader says of a tag with what was on the air.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use tagwire_core::{Code, Frame, Protocol, Sender, Severity, Time};
use tagwire_host::says_no_tag;

use super::TagExchange;
use super::identity::Identity;

/// A reader may report a tag that was on the air this long ago.
const MAX_REPORT_AGE: Duration = Duration::from_secs(2);
const MAX_TAG_READS: usize = 512;

/// An unasked report is about a tag that was on the air within this time.
const REPORT_DELAY: Duration = Duration::from_millis(250);

/// A tag-talks-first tag counts as readable if its frames fill this share of the exchange.
const MIN_PRESENCE: f64 = 0.75;

/// A valid frame of a tag.
#[derive(Clone)]
pub(super) struct TagRead {
    /// The frame's number.
    n: u64,
    family: Protocol,
    id: Option<Identity>,
    time: Time,
    end: Time,
}

impl fmt::Display for TagRead {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the {} tag", self.family)?;
        self.id.iter().try_for_each(|it| write!(out, " {}", it.id))
    }
}

/// Which reader of an RS-485 bus the probed antenna belongs to.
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

/// The tag frames that were on the air lately.
#[derive(Default)]
pub(super) struct RecentAirFrames {
    tag_reads: VecDeque<TagRead>,
    antenna: Antenna,
    /// The last ID that both links agreed on.
    agreed: Option<Identity>,
}

impl RecentAirFrames {
    pub(super) fn note_node(&mut self, node: Option<u8>) {
        self.antenna = match self.antenna {
            Antenna::Unused => Antenna::Sole(node),
            Antenna::Sole(sole) if sole != node => Antenna::Unknown,
            known => known,
        };
    }

    /// Remembers an air frame, if it is a valid one of a known tag.
    pub(super) fn record(&mut self, frame: &Frame) -> Option<TagRead> {
        if frame.from != Sender::Tag || frame.protocol == Protocol::Raw || frame.is_damaged() {
            return None;
        }
        let time = frame.time?;
        // In a dialogue, only the first answer names the tag.
        let earlier = (self.tag_reads.back()).filter(|it| {
            frame.request.is_some()
                && it.family == frame.protocol
                && time.since(it.end) <= REPORT_DELAY
        });
        let id = Identity::of(frame);
        let tag_read = TagRead {
            n: frame.n,
            family: frame.protocol,
            id: id.or_else(|| earlier?.id.clone()),
            time,
            end: frame.end.unwrap_or(time),
        };
        if self.tag_reads.len() == MAX_TAG_READS {
            self.tag_reads.pop_front();
        }
        self.tag_reads.push_back(tag_read.clone());
        Some(tag_read)
    }

    /// Raises `links-disagree` on a frame of the reader's, if the air tells otherwise. A report that
    /// no request for a tag has caused is tied to the tag's frame.
    pub(super) fn check(&mut self, reply: &mut Frame, asked: Option<&TagExchange>) {
        let Some(reply_time) = reply.time.filter(|_| !self.tag_reads.is_empty()) else {
            return;
        };
        let is_probed = asked.is_some_and(|it| it.air_command.is_some())
            || match self.antenna {
                Antenna::Unused => true,
                Antenna::Sole(node) | Antenna::Found(node) => node == reply.node,
                Antenna::Unknown => false,
            };
        let verdict = match (Identity::of(reply), asked) {
            (Some(id), _) => self.check_id(&id, reply, reply_time, asked),
            (None, Some(asked)) if says_no_tag(reply) => self.check_miss(asked, reply_time),
            _ => None,
        };
        if let Some((severity, message)) = verdict.filter(|_| is_probed) {
            reply.raise(Code::LinksDisagree, severity, message);
        }
    }

    fn check_id(
        &mut self,
        id: &Identity,
        reply: &mut Frame,
        reply_time: Time,
        asked: Option<&TagExchange>,
    ) -> Option<(Severity, String)> {
        let within =
            |age| (self.tag_reads.iter()).filter(move |it| reply_time.since(it.end) <= age);
        let is_reported = |seen: &&TagRead| seen.id.as_ref().is_some_and(|own| own.explains(id));
        if let Some(own) = within(MAX_REPORT_AGE).rfind(is_reported) {
            (self.antenna, self.agreed) = (Antenna::Found(reply.node), own.id.clone());
            reply.caused_by = asked.is_none().then_some(own.n);
            // A tag that left well before the request does not excuse missing the one that came.
            if asked.is_none_or(|it| it.request_time.since(own.end) <= REPORT_DELAY) {
                return None;
            }
        }
        let could_be_meant = |seen: &&TagRead| {
            seen.id.as_ref().is_some_and(|own| own.has_form_of(id))
                && asked.is_none_or(|it| it.request_time.since(seen.end) <= Time::JITTER)
                && asked.is_none_or(|it| it.operation.families.contains(&seen.family))
        };
        let seen = within(REPORT_DELAY).rfind(could_be_meant)?;
        let message = format!(
            "expected the reader to report {seen}, which was on the air, but it reported {}",
            id.id
        );
        Some((Severity::Error, message))
    }

    fn check_miss(&self, asked: &TagExchange, reply_time: Time) -> Option<(Severity, String)> {
        let missed = |severity, seen: &TagRead, how| {
            let message =
                format!("expected the reader to report {seen}, which {how}, but it said no tag");
            Some((severity, message))
        };
        match &asked.air_command {
            _ if asked.exchange.has_succeeded() => return None,
            Some((_, Some(answer))) => return missed(Severity::Error, answer, "answered it"),
            _ => {}
        }
        let seen = self.present(asked, reply_time)?;
        if asked.operation.families.contains(&seen.family) {
            // Where the reader's last command went unanswered, "no tag" is the truth.
            return (asked.air_command.is_none())
                .then(|| missed(Severity::Warning, seen, "was on the air meanwhile"))?;
        }
        // A host may well ask for each family in turn, so this is no fault in itself.
        let message = format!(
            "{seen} was on the air, but {} does not look for that family",
            asked.exchange.name
        );
        (seen.id != self.agreed).then_some((Severity::Note, message))
    }

    /// A tag that was on the air for long enough during the exchange to be read.
    fn present(&self, asked: &TagExchange, reply_time: Time) -> Option<&TagRead> {
        let during =
            || (self.tag_reads.iter()).filter(|it| it.id.is_some() && it.end > asked.request_time);
        let seen = during().next_back()?;
        let own = || during().filter(|it| it.id == seen.id);
        let overlap = |it: &TagRead| {
            it.end
                .min(reply_time)
                .since(it.time.max(asked.request_time))
        };
        let filled: Duration = own().map(overlap).sum();
        let whole = own().filter(|it| it.time >= asked.request_time && it.end <= reply_time);
        // A reader may need two of a repeating frame to find where it begins.
        let enough = match seen.family {
            Protocol::Hitag1 | Protocol::HitagS | Protocol::Hitag2 | Protocol::Tiris => 1,
            _ => 2,
        };
        let fills = filled > reply_time.since(asked.request_time).mul_f64(MIN_PRESENCE);
        (fills || whole.count() >= enough).then_some(seen)
    }
}
