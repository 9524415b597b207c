//! The bounded queue between the threads that read and the one that decodes.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tagwire_core::{Chunk, Direction, Event, LineEvent, Record, SourceId, Time};

use crate::Received;
use crate::transport::lock;

/// The queue's size in bytes: over a minute of the busiest line.
pub(super) const CAPACITY: usize = 16 << 20;

/// The most bytes taken at once, so that a backlog does not become a heap of frames.
const MAX_BATCH: usize = 32 << 10;

/// The direction and port of a record.
pub(super) type Origin = (Direction, SourceId);

pub(super) struct Queue {
    started: Instant,
    capacity: usize,
    state: Mutex<State>,
    filled: Condvar,
}

#[derive(Default)]
struct State {
    records: VecDeque<Record>,
    size: usize,
    /// No later record is stamped before this.
    latest: Time,
}

impl Queue {
    pub(super) fn new(capacity: usize) -> Queue {
        Queue {
            started: Instant::now(),
            capacity,
            state: Mutex::default(),
            filled: Condvar::new(),
        }
    }

    /// Adds what was read, or counts it as lost if the queue is full. It wakes nobody, so that a
    /// proxy can forward first.
    pub(super) fn push(&self, origin: Origin, received: &Received) {
        let mut state = lock(&self.state);
        state.reach(self.time(received.at));
        if state.size >= self.capacity {
            return state.lose(origin, received.bytes.len() as u64);
        }
        let mut start = 0;
        for (place, fault) in &received.faults {
            state.push_bytes(origin, &received.bytes[start..*place]);
            state.push_event(origin, fault.clone());
            start = *place;
        }
        state.push_bytes(origin, &received.bytes[start..]);
    }

    pub(super) fn wake(&self) {
        self.filled.notify_one();
    }

    /// Adds an event, even to a full queue: these are rare, and explain the rest.
    pub(super) fn mark_at(&self, origin: Origin, kind: LineEvent) {
        let mut state = lock(&self.state);
        state.reach(self.time(Instant::now()));
        state.push_event(origin, kind);
        self.wake();
    }

    pub(super) fn mark(&self, kind: LineEvent) {
        self.mark_at((Direction::Unknown, SourceId::default()), kind);
    }

    pub(super) fn take(&self, records: &mut Vec<Record>, timeout: Duration) -> Time {
        records.clear();
        let is_empty = |state: &mut State| state.records.is_empty();
        let (mut state, _) = (self.filled)
            .wait_timeout_while(lock(&self.state), timeout, is_empty)
            .unwrap_or_else(PoisonError::into_inner);
        let left = state.size.saturating_sub(MAX_BATCH);
        while state.size > left
            && let Some(record) = state.records.pop_front()
        {
            state.size -= size(&record);
            records.push(record);
        }
        state.reach(self.time(Instant::now()));
        (state.records.front().and_then(Record::time)).unwrap_or(state.latest)
    }

    fn time(&self, at: Instant) -> Time {
        Time::ZERO + at.saturating_duration_since(self.started)
    }
}

impl State {
    fn reach(&mut self, time: Time) {
        self.latest = self.latest.max(time);
    }

    fn push_bytes(&mut self, (direction, source): Origin, bytes: &[u8]) {
        if !bytes.is_empty() {
            let chunk = Chunk::new(Some(self.latest), direction, bytes);
            self.push(Record::Chunk(Chunk { source, ..chunk }));
        }
    }

    fn push_event(&mut self, (direction, source): Origin, kind: LineEvent) {
        self.push(Record::Event(Event {
            time: Some(self.latest),
            direction,
            source,
            kind,
        }));
    }

    fn push(&mut self, record: Record) {
        self.size += size(&record);
        self.records.push_back(record);
    }

    /// Adds to the origin's mark if nothing but such marks has come since.
    fn lose(&mut self, origin: Origin, count: u64) {
        for record in self.records.iter_mut().rev() {
            let Record::Event(event) = record else { break };
            let LineEvent::Lost(Some(total)) = &mut event.kind else {
                break;
            };
            if (event.direction, event.source) == origin {
                *total += count;
                return;
            }
        }
        self.push_event(origin, LineEvent::Lost(Some(count)));
    }
}

fn size(record: &Record) -> usize {
    match record {
        Record::Chunk(chunk) => size_of::<Record>() + chunk.bytes.len(),
        Record::Event(_) => size_of::<Record>(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: Origin = (Direction::Host, SourceId(0));
    const READER: Origin = (Direction::Reader, SourceId(1));

    fn take(queue: &Queue) -> Vec<String> {
        let mut records = Vec::new();
        queue.take(&mut records, Duration::ZERO);
        assert!(records.is_sorted_by_key(Record::time));
        let describe = |record: &Record| match record {
            Record::Chunk(chunk) => format!("{:?} {:?}", chunk.direction, chunk.bytes),
            Record::Event(event) => format!("{:?} {:?}", event.direction, event.kind),
        };
        records.iter().map(describe).collect()
    }

    #[test]
    fn what_does_not_fit_is_counted_for_each_direction() {
        let queue = Queue::new(1);
        for (origin, count) in [(HOST, 1), (HOST, 3), (READER, 7), (HOST, 2)] {
            queue.push(origin, &Received::now(&vec![9; count]));
        }
        let marked = ["Host [9]", "Host Lost(Some(5))", "Reader Lost(Some(7))"];
        assert_eq!(take(&queue), marked);
        queue.push(READER, &Received::now(&[4]));
        assert_eq!(take(&queue), ["Reader [4]"]);
    }

    #[test]
    fn a_fault_stands_before_its_byte_and_time_never_runs_backwards() {
        let queue = Queue::new(CAPACITY);
        let mut earlier = Received::now(&[1, 2, 3]);
        earlier.faults.push((1, LineEvent::FramingError));
        queue.push(READER, &Received::now(&[0]));
        queue.push(HOST, &earlier);
        let split = ["Reader [0]", "Host [1]", "Host FramingError", "Host [2, 3]"];
        assert_eq!(take(&queue), split);
    }
}
