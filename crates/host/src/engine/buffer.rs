//! The bytes of one direction that are not yet in a frame.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use tagwire_core::{
    Chunk, Code, Direction, Frame, Piece, Protocol, Role, Severity, SourceId, Time, Wire,
};

/// Longer than an adapter holds bytes back, so the sender really paused.
pub(super) const PAUSE: Duration = Duration::from_millis(18);
/// A byte takes about this long at 9600 baud.
const BYTE_TIME: Duration = Duration::from_micros(1100);
/// Longer than any sender may pause within a frame.
const SILENCE: Duration = Duration::from_millis(300);
/// After this long, the rest of a frame is no longer waited for.
const ABANDONED: Duration = Duration::from_secs(2);

/// What happened between two bytes of a buffer. These are hints; where a chunk ends is not one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Gap {
    pub(crate) pause: bool,
    /// A pause that is also longer than the last chunk took, which may be stamped with its start.
    pub(crate) idle: bool,
    pub(crate) silence: bool,
    /// The other side spoke.
    pub(crate) turn: bool,
}

impl Gap {
    pub(crate) fn any(self) -> bool {
        self.pause || self.turn
    }

    pub(crate) fn ends_burst(self) -> bool {
        self.idle || self.silence || self.turn
    }
}

/// More bytes, or more time, are needed to tell.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Incomplete;

/// A buffer's unread bytes, up to the first place that no frame may cross.
pub(crate) struct Input<'a> {
    pub(crate) direction: Direction,
    pub(crate) bytes: &'a [u8],
    /// The gap before each byte, and then the one after the last so far.
    gaps: &'a [Gap],
    closed: bool,
}

impl Input<'_> {
    /// The byte at `offset`, or `None` if there will never be one.
    pub(crate) fn byte(&self, offset: usize) -> Result<Option<u8>, Incomplete> {
        match self.bytes.get(offset) {
            None if !self.closed => Err(Incomplete),
            byte => Ok(byte.copied()),
        }
    }

    /// What is known of the gap before `offset`.
    pub(crate) fn gap(&self, offset: usize) -> Gap {
        if self.closed && offset >= self.bytes.len() {
            return Gap {
                pause: true,
                idle: true,
                silence: true,
                turn: true,
            };
        }
        self.gaps.get(offset).copied().unwrap_or_default()
    }
}

/// Where a run of a buffer's bytes came from.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// The first byte's place among the bytes and events of all buffers.
    pub(super) order: u64,
    pub(super) piece: Piece,
    pub(super) source: SourceId,
    pub(super) recorded_as: Direction,
}

#[derive(Clone, Debug)]
pub(super) struct StreamBuffer {
    direction: Direction,
    bytes: Vec<u8>,
    gaps: Vec<Gap>,
    /// How many of `bytes` are already in frames.
    head: usize,
    /// How many bytes have ever gone into frames; the queues below count from the same start.
    taken: usize,
    arrivals: VecDeque<Arrival>,
    cuts: VecDeque<usize>,
    blanks: VecDeque<Range<usize>>,
    errors: VecDeque<(usize, &'static str)>,
    last_time: Option<Time>,
}

impl StreamBuffer {
    pub(super) fn new(direction: Direction) -> StreamBuffer {
        StreamBuffer {
            direction,
            bytes: Vec::new(),
            gaps: vec![Gap::default()],
            head: 0,
            taken: 0,
            arrivals: VecDeque::new(),
            cuts: VecDeque::new(),
            blanks: VecDeque::new(),
            errors: VecDeque::new(),
            last_time: None,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len() - self.head
    }

    pub(super) fn front(&self) -> Option<&Arrival> {
        self.arrivals.front()
    }

    pub(super) fn push(&mut self, chunk: &Chunk, arrival: Arrival) {
        let start = self.taken + self.len();
        self.blanks.extend(
            chunk
                .blanks
                .ranges()
                .map(|blank| start + blank.start..start + blank.end),
        );
        self.bytes.extend_from_slice(&chunk.bytes);
        self.gaps.resize(self.bytes.len() + 1, Gap::default());
        self.arrivals.push_back(arrival);
        self.last_time = chunk.time;
    }

    /// Notes that nothing came until `now`. If `is_typed`, a person may still be typing the frame.
    pub(super) fn wait_until(&mut self, now: Time, is_typed: bool) {
        let Some(last) = self.last_time.filter(|_| self.len() > 0) else {
            return;
        };
        let quiet = now.since(last);
        let gap = &mut self.gaps[self.bytes.len()];
        gap.pause |= quiet > PAUSE;
        if gap.pause && !gap.idle {
            let at_once = self
                .arrivals
                .iter()
                .rev()
                .take_while(|it| it.piece.time == Some(last));
            let len = at_once.fold(2, |len: u32, it| len.saturating_add(it.piece.len));
            gap.idle = quiet > BYTE_TIME * len;
        }
        gap.silence |= quiet > SILENCE;
        if quiet > ABANDONED && !is_typed {
            self.cut();
        }
    }

    pub(super) fn other_side_spoke(&mut self) {
        self.gaps[self.bytes.len()].turn = true;
    }

    /// Lets no frame join what has come to what will.
    pub(super) fn cut(&mut self) {
        let end = self.taken + self.len();
        if self.len() > 0 && self.cuts.back() != Some(&end) {
            self.cuts.push_back(end);
        }
    }

    /// Marks the next byte to come as received in error.
    pub(super) fn flag_next_byte(&mut self, error: &'static str) {
        let flagged = (self.taken + self.len(), error);
        if !self
            .errors
            .iter()
            .rev()
            .take(2)
            .any(|known| *known == flagged)
        {
            self.errors.push_back(flagged);
        }
    }

    /// An error whose byte never came.
    pub(super) fn take_stray_error(&mut self) -> Option<&'static str> {
        self.errors.pop_front().map(|(_, error)| error)
    }

    pub(super) fn input(&self) -> Input<'_> {
        let cut = self.cuts.front().map(|cut| self.head + cut - self.taken);
        let end = cut.unwrap_or(self.bytes.len());
        Input {
            direction: self.direction,
            bytes: &self.bytes[self.head..end],
            gaps: &self.gaps[self.head..=end],
            closed: cut.is_some(),
        }
    }

    /// Moves the first `len` bytes into a frame that has no meaning yet.
    #[inline]
    pub(super) fn take(&mut self, len: usize, protocol: Protocol) -> Box<Frame> {
        let wire = Wire::bytes(&self.bytes[self.head..self.head + len]);
        let mut frame = Box::new(Frame::new(
            protocol,
            Frame::UNFRAMED,
            self.direction.into(),
            wire,
        ));
        frame.role = Role::Unframed;
        self.take_arrivals(len, &mut frame);
        self.take_marks(len, &mut frame);
        self.head += len;
        self.taken += len;
        if self.cuts.front() == Some(&self.taken) {
            self.cuts.pop_front();
        }
        if self.head >= self.len() {
            self.bytes.drain(..self.head);
            self.gaps.drain(..self.head);
            self.head = 0;
        }
        frame
    }

    fn take_arrivals(&mut self, len: usize, frame: &mut Frame) {
        if let Some(first) = self.arrivals.front() {
            (frame.time, frame.source) = (first.piece.time, first.source);
            frame.recorded_as = first.recorded_as;
        }
        let mut missing = len as u32;
        while missing > 0
            && let Some(arrival) = self.arrivals.front_mut()
        {
            let share = arrival.piece.len.min(missing);
            match frame
                .pieces
                .last_mut()
                .filter(|last| last.record == arrival.piece.record)
            {
                Some(last) => last.len += share,
                None => frame.pieces.push(Piece {
                    len: share,
                    ..arrival.piece
                }),
            }
            frame.end = arrival.piece.time;
            missing -= share;
            arrival.piece.len -= share;
            arrival.order += u64::from(share);
            if arrival.piece.len == 0 {
                self.arrivals.pop_front();
            }
        }
    }

    fn take_marks(&mut self, len: usize, frame: &mut Frame) {
        let (start, end) = (self.taken, self.taken + len);
        while let Some(blank) = self.blanks.front_mut().filter(|blank| blank.start < end) {
            frame
                .blanks
                .mark(blank.start - start..blank.end.min(end) - start);
            blank.start = end;
            if blank.end <= end {
                self.blanks.pop_front();
            }
        }
        let count = self
            .errors
            .iter()
            .take_while(|(position, _)| *position < end)
            .count();
        if let Some((position, error)) = self.errors.drain(..count).next() {
            let more = if count > 1 {
                format!(", and {} more", count - 1)
            } else {
                String::new()
            };
            let message = format!(
                "the port reported a {error} on byte {}{more}",
                position - start + 1
            );
            frame.raise(Code::LineError, Severity::Error, message);
        }
    }
}
