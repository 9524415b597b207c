//! The serial line or the Wiegand wires beside the air: an excerpt of the merged timeline, and whom it blames.

use std::collections::VecDeque;

use tagwire_core::{Code, Frame, Protocol, Sender, Severity, Status, Time, Value};

use crate::exchange::{PairedFrame, command, gives_id, public};
use crate::format::{counted, rate};

/// The excerpt has this many frames around the first sign of both links, and each disagreement...
const CONTEXT: usize = 8;
/// ...up to this many in all.
const MOST_MOMENTS: usize = 64;
/// The tags that are remembered, to name the one that a report is tied to.
const MOST_TAGS: usize = 512;

/// What a capture of both links shows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Links {
    /// How many frames were on the air.
    pub air_frames: u64,
    /// How many of them are tied to the host request that caused them.
    pub tied: u64,
    /// How many frames have the finding `links-disagree`.
    pub disagreements: u64,
    /// Whether the tag, the reader or the host is at fault, if the links show that.
    pub culprit: Option<Sender>,
    /// Why, in a sentence or two.
    pub verdict: String,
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
    /// The host request that caused it; for a reader's report, the tag's frame.
    pub caused_by: Option<u64>,
    /// For a reply, its outcome.
    pub status: Option<Status>,
    /// The tag that it names.
    pub id: Option<Value>,
    /// True if it has the finding `links-disagree`.
    pub disagrees: bool,
}

/// What each of the three did.
#[derive(Clone, Default)]
struct Tally {
    /// True if the host has asked for a tag's ID.
    has_polled: bool,
    /// Its requests for another family than that of the tag on the air.
    polls_for_other_family: u64,
    air_commands: u64,
    valid_answers: u64,
    damaged_answers: u64,
    /// The reader's replies that give an ID, and those that the air contradicts.
    reports: u64,
    false_reports: u64,
    /// True if the reader waits to be asked.
    is_polled: bool,
    /// True if the reader passes on each card that it reads, as Wiegand and OSDP readers do.
    passes_on_cards: bool,
    /// The latest tags on the air: the number of each one's first frame, its family and its ID.
    air_ids: VecDeque<(u64, Protocol, Value)>,
    /// The reports that are tied to one of those, and the last such tag in words.
    tied_reports: u64,
    tied_tag: String,
    /// The reports that are Wiegand words, and neither tied nor contradicted.
    other_words: u64,
}

impl Tally {
    fn add(&mut self, paired: &PairedFrame) {
        let frame = paired.frame;
        if frame.protocol.is_air() {
            let is_answer = frame.from == Sender::Tag && frame.protocol != Protocol::Raw;
            self.air_commands += u64::from(frame.from == Sender::Reader);
            self.valid_answers += u64::from(is_answer && !frame.is_damaged());
            self.damaged_answers += u64::from(is_answer && frame.is_damaged());
            if is_answer && !frame.is_damaged() {
                self.note_tag(frame);
            }
            return;
        }
        self.is_polled |= tagwire_spec::reader(frame.protocol)
            .is_some_and(|it| it.commands.len() > it.reports().len());
        self.has_polled |=
            !self.has_polled && paired.is_request && command(frame).is_some_and(gives_id);
        self.passes_on_cards = self.passes_on_cards
            || frame.protocol == Protocol::Wiegand
            || paired.is_request && command(frame).is_some_and(|it| it.replies_with("bit_count"));
        let disagreement = frame
            .findings
            .iter()
            .find(|finding| finding.code == Code::LinksDisagree);
        match disagreement.map(|finding| finding.severity) {
            Some(Severity::Note) => self.polls_for_other_family += 1,
            Some(_) => self.false_reports += 1,
            None => paired
                .id()
                .into_iter()
                .for_each(|id| self.add_report(frame, id)),
        }
    }

    fn note_tag(&mut self, frame: &Frame) {
        let Some(id) = public(frame, "id") else {
            return;
        };
        let is_same = |it: &(u64, Protocol, Value)| it.1 == frame.protocol && it.2 == *id;
        if self.air_ids.back().is_some_and(is_same) {
            return;
        }
        if self.air_ids.len() == MOST_TAGS {
            self.air_ids.pop_front();
        }
        (self.air_ids).push_back((frame.n, frame.protocol, id.clone()));
    }

    fn add_report(&mut self, frame: &Frame, id: &Value) {
        self.reports += 1;
        let cause = frame.caused_by;
        let Some((_, family, own)) = self.air_ids.iter().rfind(|it| Some(it.0) <= cause) else {
            self.other_words += u64::from(frame.field("bit_count").is_some());
            return;
        };
        self.tied_reports += 1;
        self.tied_tag = match own.to_string() == id.to_string() {
            true => format!("the {family} tag {own}"),
            false => format!("the {family} tag {own}, as {id}"),
        };
    }

    fn verdict(&self) -> (Option<Sender>, String) {
        let blame = |culprit: Sender, why: String| {
            (Some(culprit), format!("Look at the {culprit}: {why}."))
        };
        match *self {
            Tally {
                false_reports: count @ 1..,
                reports,
                ..
            } => {
                let replies = rate(count, count + reports, "reply");
                blame(
                    Sender::Reader,
                    format!(
                        "the tag was on the air, yet it was missed or given another ID in {replies}"
                    ),
                )
            }
            Tally {
                damaged_answers: count @ 1..,
                valid_answers,
                reports: 0,
                ..
            } if count > valid_answers => {
                let frames = rate(count, count + valid_answers, "frame");
                blame(
                    Sender::Tag,
                    format!("it is too weak or disturbed, with damage in {frames}"),
                )
            }
            Tally {
                reports: count @ 1..,
                valid_answers: 0,
                ..
            } => (
                None,
                format!(
                    "The reader gave a tag's ID in {}, but the probe heard no tag: move it closer.",
                    counted(count, "frame")
                ),
            ),
            Tally {
                tied_reports: count @ 1..,
                reports,
                ..
            } => (
                None,
                format!(
                    "The links agree: the reader passed on what was on the air in {}, last {}.",
                    rate(count, reports, "report"),
                    self.tied_tag
                ),
            ),
            Tally {
                other_words: count @ 1..,
                ..
            } => (
                None,
                format!(
                    "The reader sent a Wiegand word in {}, but of no tag that was on the air then: \
                     it makes its own numbers, or it read a card that the probe did not hear.",
                    counted(count, "frame")
                ),
            ),
            Tally {
                reports: count @ 1..,
                ..
            } => (
                None,
                format!(
                    "The links agree: the reader gave a tag's ID in {}, and the air contradicts none.",
                    counted(count, "frame")
                ),
            ),
            Tally {
                passes_on_cards: true,
                ..
            } if !self.air_ids.is_empty() => {
                let (_, family, id) = &self.air_ids[self.air_ids.len() - 1];
                let verdict = format!(
                    "The {family} tag {id} was on the air, but no valid card came from the reader: \
                     check that it reads that format."
                );
                (None, verdict)
            }
            Tally {
                polls_for_other_family: count @ 1..,
                ..
            } => blame(
                Sender::Host,
                format!(
                    "a tag was on the air, but it asked for another family in {}",
                    counted(count, "request")
                ),
            ),
            Tally {
                valid_answers: 1..,
                has_polled: false,
                is_polled: true,
                ..
            } => blame(
                Sender::Host,
                "a tag was on the air, but it never asked for one".to_owned(),
            ),
            Tally {
                air_commands: count @ 1..,
                valid_answers: 0,
                ..
            } => blame(
                Sender::Tag,
                format!(
                    "if one was in the field, it left {} on the air unanswered",
                    counted(count, "command")
                ),
            ),
            _ => (
                None,
                "The reader reported no tag, and the air does not show why.".to_owned(),
            ),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct LinkChecks {
    links: Links,
    has_serial: bool,
    tally: Tally,
    recent: VecDeque<Moment>,
    /// How many more frames go straight into the excerpt.
    wanted: usize,
}

impl LinkChecks {
    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        let frame = paired.frame;
        self.tally.add(paired);
        let (links, disagrees) = (&mut self.links, frame.has(Code::LinksDisagree));
        links.air_frames += u64::from(frame.protocol.is_air());
        links.tied += u64::from(frame.protocol.is_air() && frame.caused_by.is_some());
        links.disagreements += u64::from(disagrees);
        self.has_serial |= !frame.bytes().is_empty() || frame.protocol == Protocol::Wiegand;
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
        (self.has_serial && self.links.air_frames > 0).then(|| {
            let (culprit, verdict) = self.tally.verdict();
            Links {
                culprit,
                verdict,
                ..self.links.clone()
            }
        })
    }
}
