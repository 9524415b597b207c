//! Sorts a timeline's wires into serial lines, and hands each line its records.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use tagwire_core::{CaptureInfo, Direction, Frame, Record, SourceId, Time};
use tagwire_host::Options;

use super::line::Line;
use super::wiring::{Sample, assign_direction};
use crate::Notice;

/// A new wire is sampled for this long, or for this many records, before it is assigned a line.
const SAMPLE_TIME: Duration = Duration::from_secs(3);
const SAMPLE_RECORDS: usize = 4096;

/// A line with fewer records is sampled for longer, as the capture may have cut its first exchange.
const FEW_RECORDS: usize = 64;
const SLOW_SAMPLE_TIME: Duration = Duration::from_secs(120);

/// An unpaired wire keeps this many records, for the request that a new wire's first bytes answer.
const RECENT: usize = 64;

pub(super) struct Lines {
    options: Options,
    wires: Vec<Wire>,
    lines: Vec<Line>,
    /// While a wire is new, all records wait here, each with its wire and its place.
    held: Vec<(usize, u64, Record)>,
    /// When the youngest of the new wires began.
    new_since: Option<Time>,
}

struct Wire {
    id: SourceId,
    state: State,
    recent: VecDeque<Record>,
    /// When its recording stops, once that is known.
    end: Option<Time>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    New,
    /// The wire repeats another one.
    Copy,
    /// The wire is its line's only one, so the dissector works out the directions.
    Unpaired(usize),
    Side(usize, Direction),
}

impl Lines {
    pub(super) fn new(options: Options) -> Lines {
        Lines {
            options,
            wires: Vec::new(),
            lines: Vec::new(),
            held: Vec::new(),
            new_since: None,
        }
    }

    /// Takes the timeline's next record, which came on the wire `id`.
    pub(super) fn push(&mut self, id: SourceId, place: u64, record: Record) {
        let wire = self.wires.iter().position(|wire| wire.id == id);
        let wire = wire.unwrap_or_else(|| {
            self.new_since = record.time();
            self.wires.push(Wire {
                id,
                state: State::New,
                recent: VecDeque::new(),
                end: None,
            });
            self.wires.len() - 1
        });
        if self.held.is_empty() && self.wires[wire].state != State::New {
            self.deliver(wire, place, record);
        } else {
            self.new_since = self.new_since.or(record.time());
            self.held.push((wire, place, record));
        }
    }

    /// Notes that the recording of these sources stops at `end`.
    pub(super) fn end_sources(&mut self, sources: Range<u16>, end: Time) {
        let own = (self.wires.iter_mut()).filter(|wire| sources.contains(&wire.id.0));
        own.for_each(|wire| wire.end = Some(end));
    }

    /// Call this once all records up to `now` are pushed. Returns the time before which no later
    /// frame starts.
    pub(super) fn advance(
        &mut self,
        now: Time,
        info: &CaptureInfo,
        notices: &mut Vec<Notice>,
    ) -> Time {
        let sample_time = if self.held.len() < FEW_RECORDS {
            SLOW_SAMPLE_TIME
        } else {
            SAMPLE_TIME
        };
        let is_sampled = self.new_since.is_none_or(|it| now.since(it) >= sample_time);
        if !self.held.is_empty() && (is_sampled || self.held.len() >= SAMPLE_RECORDS) {
            self.place_new_wires(info, notices);
            for (wire, place, record) in std::mem::take(&mut self.held) {
                self.deliver(wire, place, record);
            }
        }
        if !self.held.is_empty() {
            return Time::MIN;
        }
        let mut complete_until = now;
        for (index, line) in self.lines.iter_mut().enumerate() {
            let mut own = self.wires.iter().filter(|wire| wire.line() == Some(index));
            let end = own.try_fold(Time::MIN, |end, it| Some(end.max(it.end?)));
            let end = end.filter(|end| *end <= now);
            complete_until =
                complete_until.min(line.advance(end.unwrap_or(now), end.is_some(), notices));
        }
        complete_until
    }

    pub(super) fn count(&self) -> usize {
        self.lines.len()
    }

    /// Each line's frames that are final, to be taken.
    pub(super) fn frames(&mut self) -> impl Iterator<Item = &mut Vec<Frame>> {
        self.lines.iter_mut().map(|line| &mut line.frames)
    }

    fn deliver(&mut self, wire: usize, place: u64, mut record: Record) {
        let wire = &mut self.wires[wire];
        match wire.state {
            State::New | State::Copy => {}
            State::Side(line, side) => {
                assign_direction(&mut record, side);
                self.lines[line].push(place, &record);
            }
            State::Unpaired(line) => {
                self.lines[line].push(place, &record);
                if wire.recent.len() == RECENT {
                    wire.recent.pop_front();
                }
                wire.recent.push_back(record);
            }
        }
    }

    fn sample(&self, wire: usize) -> Sample {
        let held = self.held.iter().filter(|(own, ..)| *own == wire);
        let records = self.wires[wire].recent.iter().chain(held.map(|it| &it.2));
        Sample(records.take(SAMPLE_RECORDS).cloned().collect())
    }

    fn place_new_wires(&mut self, info: &CaptureInfo, notices: &mut Vec<Notice>) {
        let all = 0..self.wires.len();
        let samples: Vec<Sample> = all.clone().map(|wire| self.sample(wire)).collect();
        let name = |wire: &Wire| info.source_name(wire.id).unwrap_or_default();
        let mut new: Vec<usize> =
            (all.clone().filter(|&it| self.wires[it].state == State::New)).collect();
        // Of two wires that show the same, the later channel goes.
        new.sort_by_key(|&wire| Reverse(self.wires[wire].id));
        for &wire in &new {
            let is_kept = |other: &usize| *other != wire && self.wires[*other].state != State::Copy;
            let mut kept = all.clone().filter(is_kept);
            if let Some(original) = kept.find(|&other| samples[wire].is_within(&samples[other])) {
                let [copy, original] = [wire, original].map(|it| name(&self.wires[it]));
                notices.push(Notice::Note(format!(
                    "{copy} repeats {original}, and is left out"
                )));
                self.wires[wire].state = State::Copy;
            }
        }
        for (wire, other, side) in self.likely_pairs(&samples) {
            if [wire, other]
                .iter()
                .any(|&it| matches!(self.wires[it].state, State::Side(..)))
            {
                continue;
            }
            let line = self.wires[other].line().unwrap_or_else(|| self.add_line());
            self.wires[wire].state = State::Side(line, side);
            self.wires[other].state = State::Side(line, side.opposite());
            let [host, reader] = match side {
                Direction::Host => [wire, other].map(|it| name(&self.wires[it])),
                _ => [other, wire].map(|it| name(&self.wires[it])),
            };
            notices.push(Notice::Note(format!(
                "the host is on {host}, and the reader on {reader}"
            )));
        }
        for wire in new.into_iter().rev() {
            if self.wires[wire].state == State::New {
                self.wires[wire].state = State::Unpaired(self.add_line());
            }
        }
    }

    /// A new wire, a wire that it may share a line with, and the new one's side; surest first.
    fn likely_pairs(&self, samples: &[Sample]) -> Vec<(usize, usize, Direction)> {
        let states = || self.wires.iter().map(|wire| wire.state).enumerate();
        let pairs = (states().filter(|(_, state)| *state == State::New)).flat_map(|(wire, _)| {
            let is_free = move |&(other, state): &(usize, State)| match state {
                State::New => other > wire,
                _ => matches!(state, State::Unpaired(_)),
            };
            states()
                .filter(is_free)
                .map(move |(other, _)| (wire, other))
        });
        let tried = pairs.filter_map(|(wire, other)| {
            let (side, score) = samples[wire].side_beside(&samples[other], self.options)?;
            Some((score, (wire, other, side)))
        });
        let mut tried: Vec<_> = tried.collect();
        tried.sort_by_key(|(score, _)| Reverse(*score));
        tried.into_iter().map(|(_, pair)| pair).collect()
    }

    fn add_line(&mut self) -> usize {
        self.lines.push(Line::new(self.options));
        self.lines.len() - 1
    }
}

impl Wire {
    fn line(&self) -> Option<usize> {
        match self.state {
            State::Unpaired(line) | State::Side(line, _) => Some(line),
            State::New | State::Copy => None,
        }
    }
}
