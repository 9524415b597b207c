//! Frames from records that are played in real time.

use std::iter::Peekable;
use std::time::{Duration, Instant};

use tagwire_core::{Direction, GapTimer, LineEvent, Record, Time};
use tagwire_host::{Dissector, Options};

use super::inbox::in_steps;
use super::{Feed, Inbox};

const TICK: Duration = Duration::from_millis(40);

/// After the machine has slept, the records are caught up with so many at a time.
const BATCH: usize = 4096;

pub(super) struct Played<I: Iterator> {
    records: Peekable<I>,
    dissector: Dissector,
    gaps: GapTimer,
    head_start: Duration,
    started: Option<Instant>,
    told: Option<Time>,
}

impl<I: Iterator<Item = Record>> Played<I> {
    pub(super) fn new(records: I, head_start: Duration) -> Played<I> {
        Played {
            records: records.peekable(),
            dissector: Dissector::new(Options::default()),
            gaps: GapTimer::default(),
            head_start,
            started: None,
            told: None,
        }
    }
}

impl<I: Iterator<Item = Record> + Send> Feed for Played<I> {
    fn step(&mut self, inbox: &Inbox) -> bool {
        if self.started.is_some() {
            std::thread::sleep(TICK);
        }
        let now =
            Time::ZERO + self.head_start + self.started.get_or_insert_with(Instant::now).elapsed();
        let due = std::iter::from_fn(|| self.records.next_if(|next| next.time() <= Some(now)));
        let mut records: Vec<Record> = due.take(BATCH).collect();
        let reached = records.get(BATCH - 1).and_then(Record::time).unwrap_or(now);
        let mark =
            |text| Record::event(Some(reached), Direction::Unknown, LineEvent::Comment(text));
        records.extend(inbox.take_comments().into_iter().map(mark));

        let (mut frames, is_over) = (Vec::new(), self.records.peek().is_none());
        records
            .iter()
            .for_each(|record| self.dissector.push(record, &mut frames));
        match is_over {
            true => self.dissector.finish(&mut frames),
            false => self.dissector.advance(reached, &mut frames),
        }
        self.gaps.stamp(&mut frames);
        let is_later = std::mem::replace(&mut self.told, in_steps(reached)) != self.told;
        if is_over || is_later || !records.is_empty() || !frames.is_empty() {
            inbox.deliver(|contents| {
                contents.add_records(&records);
                contents.add_frames(&frames);
                (contents.progress.now, contents.progress.is_over) = (self.told, is_over);
            });
        }
        !is_over && !inbox.must_stop()
    }
}
