//! A reader that had many visits, and then goes on answering without finding a tag.
//!
//! That competes with a door at which nobody happens to come. The other readers' visits measure
//! how busy the site is, and for a lone reader the time does.

use std::collections::BTreeMap;
use std::time::Duration;

use tagwire_core::Severity;

use super::gaps::Stamp;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::episode::Episode;
use crate::exchange::PairedFrame;
use crate::format::{self, counted, duration};

/// A reader that has not answered for this long was not there to find a tag.
const AWAY: Duration = Duration::from_secs(10);
/// The chance below which a silence gets a note, if it lasts.
const UNLIKELY: f64 = 1e-3;
/// The same for a lone reader, whose site may simply have closed.
const UNLIKELY_ALONE: f64 = 1e-6;
/// The chance below which it gets a warning if it lasts, and a note if it is over. People come
/// in groups, so chances that take them to be independent are far too low.
const VERY_UNLIKELY: f64 = 1e-9;

/// A stretch in which a reader answered.
#[derive(Clone, Copy, Default)]
struct Exposure {
    time: Duration,
    /// The visits at other readers.
    elsewhere: u64,
}

/// A stretch without a tag, and what came before it.
#[derive(Clone, Copy, Default)]
struct Silence {
    visits: u64,
    before: Exposure,
    during: Exposure,
    replies: Option<Episode>,
}

impl Silence {
    /// The chance that all the reader's visits fall before it, if they fall anywhere alike.
    fn chance(&self, is_alone: bool) -> f64 {
        let measure = |it: Exposure| match is_alone {
            true => it.time.as_secs_f64(),
            false => it.elsewhere as f64,
        };
        let (before, during) = (measure(self.before), measure(self.during));
        // Visits in the middle of the order stand for all of them.
        let before = before
            + if is_alone {
                1.0
            } else {
                self.visits as f64 / 2.0
            };
        match self.visits >= 4 && self.during.time >= 3 * AWAY {
            true => (before / (before + during)).powf(self.visits as f64),
            false => 1.0,
        }
    }

    /// True if the other readers were about as busy as before, so that no crowd changed doors.
    fn is_site_steady(&self) -> bool {
        let pace = |it: Exposure| it.elsewhere as f64 / it.time.as_secs_f64();
        (0.67..1.2).contains(&(pace(self.during) / pace(self.before)))
    }
}

#[derive(Clone, Default)]
struct Reader {
    current: Silence,
    /// The least likely silence that is over.
    worst: Silence,
    /// Its last reply, and the site's visits until then.
    last: Option<(Stamp, u64)>,
}

#[derive(Clone, Default)]
pub(crate) struct Deafness {
    readers: BTreeMap<Option<u8>, Reader>,
    visits: u64,
}

impl Deafness {
    /// Takes a serial frame. `is_arrival` says that it reports a tag that has just come.
    pub(super) fn observe(&mut self, paired: &PairedFrame, is_arrival: bool) {
        let (frame, is_read) = (paired.frame, paired.id().is_some());
        self.visits += u64::from(is_arrival);
        let reader = match is_read {
            true => Some(self.readers.entry(frame.node).or_default()),
            false => paired
                .answer()
                .and_then(|_| self.readers.get_mut(&frame.node)),
        };
        let Some(reader) = reader else { return };
        let (now, silence) = (Stamp::of(frame), &mut reader.current);
        if let Some((then, visits)) = reader.last.replace((now, self.visits))
            && now.since(then) < AWAY
        {
            silence.during.time += now.since(then);
            silence.during.elsewhere += self.visits - visits - u64::from(is_arrival);
        }
        if !is_read {
            let reply = Episode::at(frame);
            silence.replies = Some(silence.replies.map_or(reply, |it| it.join(reply)));
            return;
        }
        if is_arrival && silence.chance(false) < reader.worst.chance(false) {
            reader.worst = *silence;
        }
        let during = std::mem::take(&mut silence.during);
        silence.before.time += during.time;
        silence.before.elsewhere += during.elsewhere;
        silence.visits += u64::from(is_arrival);
        silence.replies = None;
    }

    /// What was left out of the capture may have held reads, so each silence starts anew.
    pub(crate) fn cut(&mut self) {
        for reader in self.readers.values_mut() {
            reader.last = None;
            if reader.current.chance(false) >= UNLIKELY {
                (reader.current.during, reader.current.replies) = (Exposure::default(), None);
            }
        }
    }

    pub(crate) fn diagnose(&self) -> Option<Candidate> {
        let is_alone = self.readers.len() == 1;
        let (mut evidence, mut sentences) = (Evidence::default(), Vec::new());
        let mut severity = Severity::Note;
        for (&node, Reader { current, worst, .. }) in &self.readers {
            let chance = current.chance(is_alone);
            let (silence, course) = match is_alone {
                true if chance < UNLIKELY_ALONE => (current, "to the end"),
                false if chance < UNLIKELY => (current, "to the end"),
                _ if worst.chance(false) < VERY_UNLIKELY => (worst, "until it recovered"),
                _ => continue,
            };
            let Some(replies) = silence.replies else {
                continue;
            };
            if chance < VERY_UNLIKELY && current.visits >= 30 && current.is_site_steady() {
                severity = Severity::Warning;
            }
            evidence.add_episode(replies, node);
            let length = replies.last.zip(replies.first).map_or_else(
                || counted(replies.count, "reply"),
                |(last, first)| duration(last.since(first)),
            );
            let others = match silence.during.elsewhere {
                0 => String::new(),
                count => format!(
                    " The other readers had {} meanwhile.",
                    counted(count, "visit")
                ),
            };
            sentences.push(format!(
                "After {}, {} went on answering but found no tag for {length}, {course}.{others}",
                counted(silence.visits, "visit"),
                format::reader(node),
            ));
        }
        sentences.truncate(3);
        (evidence.count > 0)
            .then(|| evidence.suggests(Cause::DeafNode, severity, sentences.join(" ")))
    }
}
