//! Tells a tag that left and came back from one that stayed and was missed.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use tagwire_core::{Action, Frame, StatusClass, Time};

use crate::diagnosis::Evidence;
use crate::exchange::{Request, Seen, command};
use crate::words::share;

/// Nobody takes a tag away and brings it back within this time...
const BLINK: Duration = Duration::from_secs(1);
/// ...or, with a slow host, within this many polls...
const FEW_POLLS: u64 = 3;
/// ...unless they take longer than this.
const FEW_POLLS_WITHIN: Duration = Duration::from_secs(6);
/// Even a turntable does not bring a tag back within this time.
const TWINKLING: Duration = Duration::from_millis(300);
/// Where no polls show that the tag was gone, a pause this long ends its visit.
const PAUSE: Duration = Duration::from_secs(2);
/// A reader repeats a report no faster than this; closer reports were bunched by the adapter.
const SHORTEST_REPEAT: Duration = Duration::from_millis(45);
/// How many different polls are followed.
const MOST_POLLS: usize = 1024;

/// How steadily a tag was read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Flicker {
    pub(crate) reads: u64,
    pub(crate) visits: u64,
    pub(crate) misses: u64,
    /// The reads that ended a run of misses.
    pub(crate) dropouts: Evidence,
    /// How many of those runs were a single poll, or over in a twinkling.
    twinkles: u64,
}

impl Flicker {
    pub(crate) fn is_weak(&self) -> bool {
        let dropouts = self.dropouts.count;
        // A sound tag also drops out as it enters the field and as it leaves, so twice in a visit.
        let is_restless = dropouts > 2 * self.visits && self.miss_rate() >= 0.05;
        // The weakest are seldom read twice in a row, and many of their gaps pass for absences.
        let is_faint = self.reads <= 2 * (dropouts + self.visits) && 3 * dropouts >= self.visits;
        // Chance makes short gaps most often; a tag that comes and goes at a pace makes none.
        let is_random = self.twinkles >= 2 && 5 * self.twinkles >= dropouts;
        dropouts >= 4 && is_random && (is_restless || is_faint)
    }

    pub(crate) fn miss_rate(&self) -> f64 {
        share(self.misses, self.reads + self.misses)
    }

    pub(crate) fn merge(&mut self, other: &Flicker) {
        self.reads += other.reads;
        self.visits += other.visits;
        self.misses += other.misses;
        self.twinkles += other.twinkles;
        if other.dropouts.count > 0 {
            self.dropouts.merge(&other.dropouts);
        }
    }
}

/// How often one kind of poll has been answered so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    fingerprint: u64,
    polls: u64,
    misses: u64,
    /// Whether each reply lists all tags, so that a tag which is not in it was missed.
    lists: bool,
}

/// Why one reader may get no answer from a tag that is there.
#[derive(Clone, Copy, Default)]
struct Hush {
    is_silenced: bool,
    is_selected: bool,
    /// A selected HITAG tag may ignore the next poll; this says that the tags here do not.
    answers_when_selected: bool,
}

/// Counts the polls, and those that should have found a tag if one was there.
#[derive(Clone, Default)]
pub(super) struct Polls {
    marks: HashMap<u64, Mark>,
    readers: BTreeMap<Option<u8>, Hush>,
}

impl Polls {
    /// Gives the count so far, if the frame answers a poll.
    pub(super) fn observe(&mut self, seen: &Seen) -> Option<Mark> {
        let (request, outcome) = seen.answer().filter(|_| !seen.frame.protocol.is_air())?;
        let (action, is_read) = (request.action(), seen.id().is_some());
        let hush = self.readers.entry(request.exchange.node).or_default();
        let is_poll = request.gives_id() && !request.waits();
        let is_excused = hush.is_silenced || hush.is_selected && !hush.answers_when_selected;
        if is_poll {
            hush.answers_when_selected |= is_read && hush.is_selected;
            hush.is_silenced &= !is_read;
            hush.is_selected = false;
        }
        match action {
            _ if outcome != StatusClass::Ok => {}
            Action::Select => hush.is_selected = true,
            Action::Halt | Action::FieldOff => hush.is_silenced = true,
            Action::FieldOn | Action::FieldReset | Action::Reset => {
                (hush.is_silenced, hush.is_selected) = (false, false)
            }
            _ => hush.is_silenced |= request.command.is_some_and(|it| it.halts),
        }
        let has_looked = matches!(
            outcome,
            StatusClass::Ok | StatusClass::NoTag | StatusClass::Failed
        );
        let is_miss = has_looked && !is_read && !is_excused && !request.is_faulty;
        is_poll.then(|| self.count(request, is_miss))
    }

    fn count(&mut self, request: &Request, is_miss: bool) -> Mark {
        if self.marks.len() >= MOST_POLLS {
            self.marks.clear();
        }
        let mark = self.marks.entry(request.fingerprint).or_default();
        mark.fingerprint = request.fingerprint;
        mark.lists = request.lists();
        if request.exchange.replies == 1 {
            mark.polls += 1;
            mark.misses += u64::from(is_miss);
        }
        *mark
    }
}

/// One tag's visits.
#[derive(Clone, Default)]
pub(super) struct Presence {
    pub(super) flicker: Flicker,
    pub(super) dwell: Duration,
    last_read: Option<Time>,
    /// The count of the poll that began this visit, when that last read the tag.
    mark: Option<Mark>,
    /// The shortest time between two unasked reports.
    pace: Option<Duration>,
}

impl Presence {
    pub(super) fn read(&mut self, frame: &Frame, mark: Option<Mark>) {
        let elapsed = frame
            .time
            .zip(self.last_read)
            .map(|(now, last)| now.since(last));
        let within = |limit| elapsed.is_none_or(|elapsed| elapsed <= limit);
        let same_poll = mark
            .zip(self.mark)
            .filter(|(now, then)| now.fingerprint == then.fingerprint);
        let misses = match same_poll {
            _ if self.flicker.reads == 0 => None,
            Some((now, then)) => {
                let between = now.polls.saturating_sub(then.polls + 1);
                let is_brief = elapsed.is_some() && within(BLINK)
                    || between <= FEW_POLLS && within(FEW_POLLS_WITHIN);
                is_brief.then(|| {
                    if now.lists {
                        between
                    } else {
                        now.misses.saturating_sub(then.misses)
                    }
                })
            }
            None => within(PAUSE).then(|| self.skipped_repeats(frame, elapsed)),
        };
        self.flicker.reads += 1;
        self.last_read = frame.time;
        if misses.is_none() || same_poll.is_some() || self.mark.is_none() {
            self.mark = mark;
        }
        let Some(misses) = misses else {
            return self.flicker.visits += 1;
        };
        self.dwell = self.dwell.saturating_add(elapsed.unwrap_or_default());
        if misses > 0 {
            self.flicker.misses += misses;
            self.flicker.dropouts.add(frame);
            self.flicker.twinkles +=
                u64::from(misses == 1 || elapsed.is_some() && within(TWINKLING));
        }
    }

    /// A reader that is not polled repeats the ID at a steady pace while it can read the tag.
    fn skipped_repeats(&mut self, frame: &Frame, elapsed: Option<Duration>) -> u64 {
        let is_repeat = |elapsed: &Duration| (SHORTEST_REPEAT..=BLINK).contains(elapsed);
        let Some(elapsed) = elapsed
            .filter(is_repeat)
            .filter(|_| command(frame).is_some_and(|it| it.is_report))
        else {
            return 0;
        };
        let pace = self.pace.map_or(elapsed, |pace| pace.min(elapsed));
        self.pace = Some(pace);
        // The pace may seem faster, and this pause longer, by an adapter's delay.
        match elapsed > pace + 3 * Time::JITTER {
            true => {
                (elapsed.div_duration_f64(pace + Time::JITTER / 2).round() as u64).saturating_sub(1)
            }
            false => 0,
        }
    }
}
