//! The pauses between one tag's reads, and how long one may be while the tag stays.
//!
//! A tag that each poll reads with the chance p has gaps of a geometric distribution. A gap that
//! is too long for that distribution is an absence.

use std::time::Duration;

use tagwire_core::{Frame, Time};

use super::polls::PollCount;
use crate::exchange::command;

/// Nobody takes a tag away and brings it back within this time...
const MAX_DROPOUT: Duration = Duration::from_secs(1);
/// ...or, with a slow host, within this many polls...
const FEW_POLLS: u64 = 3;
/// ...unless they take longer than this.
const FEW_POLLS_WITHIN: Duration = Duration::from_secs(6);
/// However seldom a tag is read, it has left after this time.
const MAX_GAP: Duration = Duration::from_secs(120);
/// Where no polls show that the tag was gone, a pause this long ends its visit.
const PAUSE: Duration = Duration::from_secs(2);
/// A reader repeats a report no faster than this; closer reports were bunched by the adapter.
const SHORTEST_REPEAT: Duration = Duration::from_millis(45);
/// What a frame is taken to last in a capture without times.
const NOMINAL_FRAME: Duration = Duration::from_millis(50);
/// A run of misses that is less likely than this is an absence.
const SIGNIFICANCE: f64 = 1e-3;

/// A frame's place in the capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) frame: u64,
    pub(super) time: Option<Time>,
}

impl Stamp {
    pub(super) fn of(frame: &Frame) -> Stamp {
        Stamp {
            frame: frame.n,
            time: frame.time,
        }
    }

    /// The time since `earlier`, if the capture has times.
    pub(super) fn elapsed(self, earlier: Stamp) -> Option<Duration> {
        Some(self.time?.since(earlier.time?))
    }

    /// The same, or else a guess from the number of frames.
    pub(super) fn since(self, earlier: Stamp) -> Duration {
        self.elapsed(earlier).unwrap_or_else(|| {
            let frames = self.frame.saturating_sub(earlier.frame);
            NOMINAL_FRAME * u32::try_from(frames).unwrap_or(u32::MAX)
        })
    }
}

/// What lies between two reads of a tag, with the number of misses in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    /// The tag stayed.
    Brief(u64),
    /// It stayed only if it is read so seldom that this is to be expected.
    Long(u64),
    /// It left.
    Absence,
}

impl Gap {
    /// Its misses, if the tag stayed; `longest` is the most that a long gap may then have.
    pub(super) fn misses(self, longest: u64) -> Option<u64> {
        match self {
            Gap::Brief(misses) => Some(misses),
            Gap::Long(misses) => (misses <= longest).then_some(misses),
            Gap::Absence => None,
        }
    }
}

/// Measures the gaps of one tag at one reader.
#[derive(Clone, Default)]
pub(super) struct GapMeter {
    pub(super) last: Option<Stamp>,
    /// True once polls, or the pace of reports, could have shown a miss.
    pub(super) counts_misses: bool,
    /// The count of the poll that began this visit, when that last read the tag.
    poll_count: Option<PollCount>,
    /// The shortest time between two unasked reports.
    pace: Option<Duration>,
}

impl GapMeter {
    /// The gap that a read ends.
    pub(super) fn measure(&mut self, frame: &Frame, poll_count: Option<PollCount>) -> Gap {
        let now = Stamp::of(frame);
        let same_poll = poll_count
            .zip(self.poll_count)
            .filter(|(now, then)| now.fingerprint == then.fingerprint);
        let gap = match (self.last.replace(now), same_poll) {
            (None, _) => Gap::Absence,
            (Some(last), Some(counts)) => between_polls(now, last, counts),
            (Some(last), None) => self.between_reports(frame, now.elapsed(last)),
        };
        self.counts_misses |= same_poll.is_some() || self.pace.is_some();
        if gap == Gap::Absence || same_poll.is_some() || self.poll_count.is_none() {
            self.poll_count = poll_count;
        }
        gap
    }

    /// A reader that is not polled repeats the ID at a steady pace while it can read the tag.
    fn between_reports(&mut self, frame: &Frame, elapsed: Option<Duration>) -> Gap {
        let Some(elapsed) = elapsed else {
            return Gap::Brief(0);
        };
        if (SHORTEST_REPEAT..=MAX_DROPOUT).contains(&elapsed)
            && command(frame).is_some_and(|it| it.is_report)
        {
            self.pace = Some(self.pace.map_or(elapsed, |pace| pace.min(elapsed)));
        }
        // The pace may seem faster, and this pause longer, by an adapter's delay.
        let skipped = |pace: Duration| match elapsed > pace + 3 * Time::JITTER {
            true => {
                (elapsed.div_duration_f64(pace + Time::JITTER / 2).round() as u64).saturating_sub(1)
            }
            false => 0,
        };
        match self.pace {
            Some(pace) if elapsed <= MAX_DROPOUT => Gap::Brief(skipped(pace)),
            Some(pace) if 2 * pace <= MAX_DROPOUT && elapsed <= MAX_GAP => Gap::Long(skipped(pace)),
            _ if elapsed <= PAUSE => Gap::Brief(0),
            _ => Gap::Absence,
        }
    }
}

fn between_polls(now: Stamp, last: Stamp, (count, earlier): (PollCount, PollCount)) -> Gap {
    let polls = count.polls.saturating_sub(earlier.polls + 1);
    let misses = match count.lists {
        true => polls,
        false => count.misses.saturating_sub(earlier.misses),
    };
    let elapsed = now.elapsed(last);
    if elapsed.is_some_and(|it| it <= MAX_DROPOUT)
        || polls <= FEW_POLLS && elapsed.is_none_or(|it| it <= FEW_POLLS_WITHIN)
    {
        return Gap::Brief(misses);
    }
    // Polls that found another tag, or could find none, say nothing of this one.
    match misses > 0 && 4 * misses >= polls && now.since(last) <= MAX_GAP {
        true => Gap::Long(misses),
        false => Gap::Absence,
    }
}

/// Some gaps within visits. The numbers are weights, and need not be whole.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    /// The gaps without a miss.
    repeats: f64,
    /// The other gaps, and the misses in them.
    dropouts: f64,
    misses: f64,
}

impl Sample {
    /// No steady stretch, and no past, weighs more than so many gaps, since a tag may be moved.
    const MOST_WEIGHT: f64 = 16.0;

    /// Adds a gap, if the tag stayed through it, and the `reads` in a row that follow it.
    pub(super) fn add(&mut self, misses: Option<u64>, reads: u64) {
        let repeats = reads - u64::from(misses != Some(0));
        self.repeats += (repeats as f64).min(Sample::MOST_WEIGHT);
        self.dropouts += f64::from(misses > Some(0));
        self.misses += misses.unwrap_or(0) as f64;
    }

    /// The same shares, with no more weight than the past may have.
    pub(super) fn faded(self) -> Sample {
        let scale = (Sample::MOST_WEIGHT / self.gaps()).min(1.0);
        Sample {
            repeats: self.repeats * scale,
            dropouts: self.dropouts * scale,
            misses: self.misses * scale,
        }
    }

    fn gaps(&self) -> f64 {
        self.repeats + self.dropouts
    }

    /// The maximum-likelihood estimate of the chance that a poll reads the tag.
    fn chance(&self) -> f64 {
        self.gaps() / (self.gaps() + self.misses)
    }

    /// True if reads come in a row more often than by chance, as they do in separate visits.
    fn is_clustered(&self) -> bool {
        let expected = self.gaps() * self.chance();
        self.repeats > expected + 3.0 * (expected * (1.0 - self.chance())).sqrt()
    }
}

/// The most misses that a gap may have while the tag stays. `sample` gives the gaps that such a
/// limit admits. Each longer limit lowers the estimate of the chance, so this iterates.
pub(super) fn longest_dropout(sample: impl Fn(u64) -> Sample) -> u64 {
    let (mut longest, mut gaps) = (0, sample(0));
    while gaps.dropouts >= 2.0 {
        let next = (SIGNIFICANCE.ln() / (1.0 - gaps.chance()).ln()) as u64;
        if next <= longest {
            break;
        }
        gaps = sample(next);
        if gaps.is_clustered() {
            break;
        }
        longest = next;
    }
    longest
}
