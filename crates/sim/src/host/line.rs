//! The host's end of a line in virtual time, with a sniffer on it.

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{Bytes, Chunk, Direction, LineEvent, Record, Time};

use crate::Simulator;
use crate::format::Side;
use crate::wire::byte_time;

/// The most that the sniffer reads at once.
const MAX_CHUNK: usize = 64;

/// Many readers that report by themselves may leave no silence to wait for.
const MAX_DISCARD: Duration = Duration::from_secs(60);

/// Time passes only when the host sends or waits.
#[derive(Debug)]
pub(crate) struct Line {
    simulator: Simulator,
    now: Time,
    baud: u32,
    sequence: u8,
    unread: VecDeque<u8>,
    /// The bytes that have come without a pause, stamped with the last one's time.
    burst: Option<Chunk>,
    records: VecDeque<Record>,
}

impl Line {
    pub(crate) fn new(simulator: Simulator) -> Line {
        Line {
            now: Time::ZERO,
            baud: simulator.baud(),
            simulator,
            sequence: 0,
            unread: VecDeque::new(),
            burst: None,
            records: VecDeque::new(),
        }
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn baud(&self) -> u32 {
        self.baud
    }

    /// The sequence number of the next request.
    pub(crate) fn next_sequence(&mut self) -> u8 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// What the host's driver leaves of a packet to `address`.
    pub(crate) fn drive(&mut self, packet: &[u8], address: Option<u8>) -> Bytes {
        let (now, node) = (self.now, address.unwrap_or(0));
        self.simulator.faults().drive(packet, Side::Host, now, node)
    }

    /// Whether the host leaves `address` out of this round.
    pub(crate) fn skips(&mut self, address: Option<u8>) -> bool {
        (self.simulator.faults()).is_skipped(self.now, address.unwrap_or(0))
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.wait(byte_time(self.baud));
            let received = self.simulator.receive(self.now, &[byte]);
            self.sniff(Direction::Host, &received);
        }
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        let until = self.now + time;
        while self.step(until) {}
    }

    /// The next byte from the readers, unless `timeout` passes first.
    pub(crate) fn read(&mut self, timeout: Duration) -> Option<u8> {
        let until = self.now + timeout;
        while self.unread.is_empty() && self.step(until) {}
        self.unread.pop_front()
    }

    /// Throws away what has come, and what comes until the line has been silent for `quiet`.
    pub(crate) fn discard(&mut self, quiet: Duration) {
        let limit = self.now + MAX_DISCARD;
        while self.now < limit && self.read(quiet).is_some() {}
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

    pub(crate) fn mark(&mut self, event: LineEvent) {
        self.records.extend(self.burst.take().map(Record::Chunk));
        self.records
            .push_back(Record::event(Some(self.stamp()), Direction::Unknown, event));
    }

    pub(crate) fn take_record(&mut self) -> Option<Record> {
        self.records.pop_front()
    }
}
