//! Tells a tag that left and came back from one that stayed and was missed.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use tagwire_core::{Action, Frame, StatusClass, Time};

use crate::diagnosis::Evidence;
use crate::exchange::{PairedFrame, Request, command};
use crate::format::share;

/// Nobody takes a tag away and brings it back within this time...
const MAX_DROPOUT: Duration = Duration::from_secs(1);
/// ...or, with a slow host, within this many polls...
const FEW_POLLS: u64 = 3;
/// ...unless they take longer than this.
const FEW_POLLS_WITHIN: Duration = Duration::from_secs(6);
/// Even a turntable does not bring a tag back within this time.
const MIN_ABSENCE: Duration = Duration::from_millis(300);
/// Where no polls show that the tag was gone, a pause this long ends its visit.
const PAUSE: Duration = Duration::from_secs(2);
/// A reader repeats a report no faster than this; closer reports were bunched by the adapter.
const SHORTEST_REPEAT: Duration = Duration::from_millis(45);
/// How many different polls are followed.
const MOST_POLLS: usize = 1024;

/// How steadily a tag was read.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadStatistics {
    pub(crate) reads: u64,
    pub(crate) visits: u64,
    pub(crate) misses: u64,
    /// The reads that ended a run of misses.
    pub(crate) dropouts: Evidence,
    /// How many of those runs were a single poll, or over within [`MIN_ABSENCE`].
    short_gaps: u64,
}

impl ReadStatistics {
    pub(crate) fn is_weak(&self) -> bool {
        let dropouts = self.dropouts.count;
        // A healthy tag also drops out as it enters the field and as it leaves, so twice in a visit.
        let drops_out_often = dropouts > 2 * self.visits && self.miss_rate() >= 0.05;
        // The weakest are seldom read twice in a row, and many of their gaps pass for absences.
        let is_rarely_read =
            self.reads <= 2 * (dropouts + self.visits) && 3 * dropouts >= self.visits;
        // Chance makes short gaps most often; a tag that comes and goes at a pace makes none.
        let is_random = self.short_gaps >= 2 && 5 * self.short_gaps >= dropouts;
        dropouts >= 4 && is_random && (drops_out_often || is_rarely_read)
    }

    pub(crate) fn miss_rate(&self) -> f64 {
        share(self.misses, self.reads + self.misses)
    }

    pub(crate) fn merge(&mut self, other: &ReadStatistics) {
        self.reads += other.reads;
        self.visits += other.visits;
        self.misses += other.misses;
        self.short_gaps += other.short_gaps;
        if other.dropouts.count > 0 {
            self.dropouts.merge(&other.dropouts);
        }
    }
}

/// How often one kind of poll has been answered so far.
#[derive(Clone, Copy, Default)]
pub(super) struct PollCount {
    fingerprint: u64,
    polls: u64,
    misses: u64,
    /// True if each reply lists all tags, so that a tag which is not in it was missed.
    lists: bool,
}

/// Why one reader may get no answer from a tag that is there.
#[derive(Clone, Copy, Default)]
struct SilenceReason {
    is_silenced: bool,
    is_selected: bool,
    /// A selected HITAG tag may ignore the next poll; this says that the tags here do not.
    answers_when_selected: bool,
}

/// Counts the polls, and those that should have found a tag if one was there.
#[derive(Clone, Default)]
pub(super) struct Polls {
    poll_counts: HashMap<u64, PollCount>,
    readers: BTreeMap<Option<u8>, SilenceReason>,
}

impl Polls {
    /// Gives the count so far, if the frame answers a poll.
    pub(super) fn observe(&mut self, paired: &PairedFrame) -> Option<PollCount> {
        let (request, outcome) = paired
            .answer()
            .filter(|_| !paired.frame.protocol.is_air())?;
        let (action, is_read) = (request.action(), paired.id().is_some());
        let silence = self.readers.entry(request.exchange.node).or_default();
        let is_poll = request.gives_id() && !request.waits();
        let is_excused =
            silence.is_silenced || silence.is_selected && !silence.answers_when_selected;
        if is_poll {
            silence.answers_when_selected |= is_read && silence.is_selected;
            silence.is_silenced &= !is_read;
            silence.is_selected = false;
        }
        match action {
            _ if outcome != StatusClass::Ok => {}
            Action::Select => silence.is_selected = true,
            Action::Halt | Action::FieldOff => silence.is_silenced = true,
            Action::FieldOn | Action::FieldReset | Action::Reset => {
                (silence.is_silenced, silence.is_selected) = (false, false)
            }
            _ => silence.is_silenced |= request.command.is_some_and(|it| it.halts),
        }
        let has_polled = matches!(
            outcome,
            StatusClass::Ok | StatusClass::NoTag | StatusClass::Failed
        );
        let is_miss = has_polled && !is_read && !is_excused && !request.is_faulty;
        is_poll.then(|| self.count(request, is_miss))
    }

    fn count(&mut self, request: &Request, is_miss: bool) -> PollCount {
        if self.poll_counts.len() >= MOST_POLLS {
            self.poll_counts.clear();
        }
        let poll_count = self.poll_counts.entry(request.fingerprint).or_default();
        poll_count.fingerprint = request.fingerprint;
        poll_count.lists = request.lists();
        if request.exchange.replies == 1 {
            poll_count.polls += 1;
            poll_count.misses += u64::from(is_miss);
        }
        *poll_count
    }
}

/// One tag's visits.
#[derive(Clone, Default)]
pub(super) struct Presence {
    pub(super) flicker: ReadStatistics,
    pub(super) dwell: Duration,
    last_read: Option<Time>,
    /// The count of the poll that began this visit, when that last read the tag.
    poll_count: Option<PollCount>,
    /// The shortest time between two unasked reports.
    pace: Option<Duration>,
}

impl Presence {
    pub(super) fn read(&mut self, frame: &Frame, poll_count: Option<PollCount>) {
        let elapsed = frame
            .time
            .zip(self.last_read)
            .map(|(now, last)| now.since(last));
        let within = |limit| elapsed.is_none_or(|elapsed| elapsed <= limit);
        let same_poll = poll_count
            .zip(self.poll_count)
            .filter(|(now, then)| now.fingerprint == then.fingerprint);
        let misses = match same_poll {
            _ if self.flicker.reads == 0 => None,
            Some((now, then)) => {
                let between = now.polls.saturating_sub(then.polls + 1);
                let is_brief = elapsed.is_some() && within(MAX_DROPOUT)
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
        if misses.is_none() || same_poll.is_some() || self.poll_count.is_none() {
            self.poll_count = poll_count;
        }
        let Some(misses) = misses else {
            return self.flicker.visits += 1;
        };
        self.dwell = self.dwell.saturating_add(elapsed.unwrap_or_default());
        if misses > 0 {
            self.flicker.misses += misses;
            self.flicker.dropouts.add(frame);
            self.flicker.short_gaps +=
                u64::from(misses == 1 || elapsed.is_some() && within(MIN_ABSENCE));
        }
    }

    /// A reader that is not polled repeats the ID at a steady pace while it can read the tag.
    fn skipped_repeats(&mut self, frame: &Frame, elapsed: Option<Duration>) -> u64 {
        let is_repeat = |elapsed: &Duration| (SHORTEST_REPEAT..=MAX_DROPOUT).contains(elapsed);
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
