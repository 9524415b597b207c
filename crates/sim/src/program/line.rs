//! The host's end of a line in virtual time, with a sniffer on it.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Chunk, Direction, LineEvent, Record, Time};

use crate::wire::byte_time;
use crate::{Scenario, Simulator};

/// The most that the sniffer reads at once.
const MAX_CHUNK: usize = 64;

/// Time passes only when the host sends or waits.
#[derive(Debug)]
pub(super) struct Line {
    simulator: Simulator,
    now: Time,
    baud: u32,
    unread: VecDeque<u8>,
    /// The bytes that have come without a pause, stamped with the last one's time.
    burst: Option<Chunk>,
    records: VecDeque<Record>,
}

impl Line {
    pub(super) fn new(scenario: &Scenario) -> Line {
        Line {
            simulator: Simulator::new(scenario),
            now: Time::ZERO,
            baud: scenario.baud(),
            unread: VecDeque::new(),
            burst: None,
            records: VecDeque::new(),
        }
    }

    pub(super) fn now(&self) -> Time {
        self.now
    }

    pub(super) fn baud(&self) -> u32 {
        self.baud
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.wait(byte_time(self.baud));
            let received = self.simulator.receive(self.now, &[byte]);
            self.sniff(Direction::Host, &received);
        }
    }

    pub(super) fn wait(&mut self, time: Duration) {
        let until = self.now + time;
        while self.step(until) {}
    }

    /// The next byte from the readers, unless `timeout` passes first.
    pub(super) fn read(&mut self, timeout: Duration) -> Option<u8> {
        let until = self.now + timeout;
        while self.unread.is_empty() && self.step(until) {}
        self.unread.pop_front()
    }

    /// Throws away what has come, and what comes until the line has been silent for `quiet`.
    pub(super) fn discard(&mut self, quiet: Duration) {
        while self.read(quiet).is_some() {}
    }

    /// Goes on to the readers' next move and says so, or else to `until`.
    fn step(&mut self, until: Time) -> bool {
        let Some(next) = self.simulator.deadline().filter(|next| *next <= until) else {
            self.now = until;
            return false;
        };
        self.now = self.now.max(next);
        let bytes = self.simulator.transmit(self.now);
        self.sniff(Direction::Reader, &bytes);
        self.unread.extend(bytes);
        if self.baud != self.simulator.baud() {
            self.baud = self.simulator.baud();
            self.mark(LineEvent::Baud(self.baud));
        }
        true
    }

    /// Times are kept to the microsecond, as a real sniffer's are.
    fn stamp(&self) -> Time {
        Time::from_nanos(self.now.nanos() / 1000 * 1000)
    }

    fn sniff(&mut self, direction: Direction, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let (now, pause) = (self.stamp(), byte_time(self.baud) * 5 / 2);
        let is_over = |burst: &mut Chunk| {
            let paused = burst.time.is_some_and(|last| now.since(last) > pause);
            paused || burst.direction != direction || burst.bytes.len() >= MAX_CHUNK
        };
        self.records
            .extend(self.burst.take_if(is_over).map(Record::Chunk));
        let burst = self
            .burst
            .get_or_insert_with(|| Chunk::new(None, direction, &[]));
        burst.bytes.extend_from_slice(bytes);
        burst.time = Some(now);
    }

    pub(super) fn mark(&mut self, event: LineEvent) {
        self.records.extend(self.burst.take().map(Record::Chunk));
        self.records
            .push_back(Record::event(Some(self.stamp()), Direction::Unknown, event));
    }

    pub(super) fn take_record(&mut self) -> Option<Record> {
        self.records.pop_front()
    }
}
