//! What every protocol shares: cutting bytes into frames, ordering them, and timing replies.

pub(crate) mod events;
mod lane;
mod outbox;
pub(crate) mod secrecy;
mod sequence;

use std::collections::VecDeque;
use std::time::Duration;

use tagwire_core::{
    Chunk, Code, Direction, Event, Frame, LineEvent, Piece, Protocol, Record, Severity, Time,
};

use lane::{Arrival, Lane};
pub(crate) use lane::{NotYet, Unread};
pub(crate) use outbox::Outbox;
use sequence::{Horizon, Sequence};
pub(crate) use sequence::{Packet, Role};

use crate::checkpoint::Checkpoint;

/// Half a frame is given up once this many bytes or events wait behind it.
const MOST_WAITING: usize = 4096;

/// One protocol's own knowledge.
pub(crate) trait Dialect: Clone + Send + Sync + 'static {
    /// What cutting a frame out has learnt about it.
    type Shape: Clone + Send + Sync;

    /// Whether a person may be typing the host's frames.
    const TYPED: bool = false;

    fn protocol(&self) -> Protocol;

    /// The length, never 0, and shape of the frame that `unread` starts with.
    fn scan(&self, unread: &Unread) -> Result<(usize, Self::Shape), NotYet>;

    /// Works out who sent the frame, where the capture does not say, and its role.
    fn classify(&mut self, frame: &mut Frame, shape: &Self::Shape) -> Role;

    /// Whether `reply` could answer a request of this shape.
    fn fits(_request: &Self::Shape, _reply: &Packet<Self::Shape>) -> bool {
        true
    }

    /// Whether `frame` is the last that a request of this shape gets, where it may get many or none.
    fn closes(_request: &Self::Shape, _frame: &Packet<Self::Shape>) -> bool {
        false
    }

    /// Gives the frame its meaning in the conversation, and puts it in the outbox.
    fn hear(&mut self, packet: Packet<Self::Shape>, outbox: &mut Outbox);

    /// Forgets what a hole in the capture has made doubtful.
    fn lose_track(&mut self) {}

    fn restore(&mut self, _checkpoint: &Checkpoint) {}

    fn checkpoints(&self) -> Vec<Checkpoint> {
        vec![Checkpoint::new(self.protocol())]
    }

    /// Whether a reply may still come that a new file could not explain.
    fn is_listening(&self) -> bool {
        false
    }

    /// Splits one wire's bytes by sender, where frames of the two sides interleave.
    /// Each run is a length and a sender, and the runs cover a prefix of `unread`.
    /// A run that ends a line ends a frame.
    fn untangle(&mut self, _unread: &Unread) -> Option<Result<Vec<(usize, Direction)>, NotYet>> {
        None
    }
}

/// An [`Engine`] of any dialect.
pub(crate) trait Running: Send + Sync {
    fn push(&mut self, index: u64, record: &Record, out: &mut Vec<Frame>);
    fn advance(&mut self, now: Time, out: &mut Vec<Frame>);
    fn finish(&mut self, out: &mut Vec<Frame>);
    fn protocol(&self) -> Protocol;
    /// The earliest moment at which time alone may release a frame.
    fn deadline(&self) -> Option<Time>;
    fn is_idle(&self) -> bool;
    fn checkpoints(&self) -> Vec<Checkpoint>;
    fn duplicate(&self) -> Box<dyn Running>;
}

/// How an engine starts.
#[derive(Clone, Copy)]
pub(crate) struct Setup {
    pub(crate) swapped: bool,
    pub(crate) reply_timeout: Duration,
    pub(crate) frames_before: u64,
}

#[derive(Clone)]
pub(crate) struct Engine<D: Dialect> {
    dialect: D,
    swapped: bool,
    /// Indexed by [`Direction`].
    lanes: [Lane; 3],
    events: VecDeque<(u64, Event)>,
    /// How many bytes and events have come.
    arrived: u64,
    comments: Vec<String>,
    sequence: Sequence<D::Shape>,
    outbox: Outbox,
    now: Option<Time>,
}

impl<D: Dialect> Engine<D> {
    pub(crate) fn start(dialect: D, setup: Setup) -> Box<dyn Running> {
        Box::new(Engine {
            dialect,
            swapped: setup.swapped,
            lanes: [Direction::Host, Direction::Reader, Direction::Unknown].map(Lane::new),
            events: VecDeque::new(),
            arrived: 0,
            comments: Vec::new(),
            sequence: Sequence::new(),
            outbox: Outbox::new(setup.reply_timeout, setup.frames_before),
            now: None,
        })
    }

    fn lane_of(&self, recorded: Direction) -> Direction {
        if self.swapped {
            recorded.opposite()
        } else {
            recorded
        }
    }

    fn wait_until(&mut self, now: Time) {
        self.now = Some(now);
        self.lanes
            .iter_mut()
            .for_each(|lane| lane.wait_until(now, D::TYPED));
    }

    fn receive(&mut self, lane: Direction, chunk: &Chunk, record: u64, order: u64) {
        let piece = Piece {
            record,
            time: chunk.time,
            len: chunk.bytes.len() as u32,
        };
        let arrival = Arrival {
            order,
            piece,
            source: chunk.source,
            recorded_as: chunk.direction,
        };
        for (index, other) in self.lanes.iter_mut().enumerate() {
            match index == lane as usize {
                true => other.push(chunk, arrival),
                false => other.other_side_spoke(),
            }
        }
    }

    fn note(&mut self, event: &Event) {
        let lane = self.lane_of(event.direction) as usize;
        match event.kind {
            LineEvent::FramingError => return self.lanes[lane].flag_next_byte("framing error"),
            LineEvent::ParityError => return self.lanes[lane].flag_next_byte("parity error"),
            LineEvent::Baud(_) | LineEvent::Stopped => return,
            LineEvent::Comment(_) | LineEvent::Checkpoint(_) | LineEvent::LinkUp => {}
            _ if event.direction == Direction::Unknown => self.lanes.iter_mut().for_each(Lane::cut),
            _ => self.lanes[lane].cut(),
        }
        self.events.push_back((self.arrived, event.clone()));
        self.arrived += 1;
    }

    /// The lane with the oldest byte that is in no frame, and that byte's place.
    fn oldest_lane(&self) -> Option<(u64, usize)> {
        let fronts = self.lanes.iter().enumerate();
        fronts
            .filter_map(|(index, lane)| Some((lane.front()?.order, index)))
            .min()
    }

    /// Cuts out frames in the order of their first bytes, for as long as the oldest is whole.
    fn run(&mut self, ended: bool, out: &mut Vec<Frame>) {
        self.untangle(ended);
        loop {
            let oldest = self.oldest_lane();
            let is_next =
                |(order, _): &mut (u64, Event)| oldest.is_none_or(|(byte, _)| *order < byte);
            if let Some((_, event)) = self.events.pop_front_if(is_next) {
                self.handle(event);
            } else if !oldest.is_some_and(|(_, lane)| self.cut_frame(lane)) {
                break;
            }
            self.converse(None, false);
            self.outbox.release(out);
        }
        let unframed_since = self
            .oldest_lane()
            .and_then(|(_, lane)| self.lanes[lane].front()?.piece.time);
        self.converse(unframed_since.or(self.now), ended);
        self.outbox.release(out);
    }

    /// Cuts the first frame out of a lane, if it is whole or can be waited for no longer.
    fn cut_frame(&mut self, index: usize) -> bool {
        let Ok((len, shape)) = self.dialect.scan(&self.lanes[index].unread()) else {
            let waiting: usize =
                self.lanes.iter().map(Lane::len).sum::<usize>() + self.events.len();
            let overdue = waiting - self.lanes[index].len() > MOST_WAITING;
            if overdue {
                self.lanes[index].cut();
            }
            return overdue;
        };
        let mut frame = self.lanes[index].take(len, self.dialect.protocol());
        if !self.comments.is_empty() {
            frame.comments = std::mem::take(&mut self.comments);
        }
        let role = self.dialect.classify(&mut frame, &shape);
        self.sequence.push(Packet { frame, role, shape });
        true
    }

    /// Moves bytes of unknown direction to their senders' lanes, if the dialect needs that.
    fn untangle(&mut self, ended: bool) {
        const MIXED: usize = Direction::Unknown as usize;
        while let Some(first) = self.lanes[MIXED].front()
            && let Some(Ok(runs)) = self.dialect.untangle(&self.lanes[MIXED].unread())
        {
            let mut order = first.order;
            for (len, sender) in runs {
                let run = self.lanes[MIXED].take(len, Protocol::Unknown);
                if run.is_damaged() {
                    self.lanes[sender as usize].flag_next_byte("line error");
                }
                let mut at = 0;
                for piece in &run.pieces {
                    let within = at..at + piece.len as usize;
                    let mut chunk =
                        Chunk::new(piece.time, Direction::Unknown, &run.bytes()[within.clone()]);
                    (chunk.source, chunk.blanks, at) =
                        (run.source, run.blanks.within(within.clone()), within.end);
                    self.receive(sender, &chunk, piece.record, order);
                    order += u64::from(piece.len);
                }
                if matches!(run.bytes().last(), Some(b'\r' | b'\n')) {
                    self.lanes[sender as usize].cut();
                }
            }
        }
        if ended {
            self.lanes.iter_mut().for_each(Lane::cut);
        }
    }

    fn handle(&mut self, event: Event) {
        if let LineEvent::Comment(comment) = &event.kind {
            self.comments.push(comment.clone());
            if self.comments.len() >= MOST_WAITING {
                self.add_event_frame(events::frame(self.dialect.protocol(), "comment", &event));
            }
            return;
        }
        self.converse(event.time, true);
        if let LineEvent::Checkpoint(text) = &event.kind {
            return Checkpoint::parse(text)
                .iter()
                .for_each(|checkpoint| self.dialect.restore(checkpoint));
        }
        if let Some(frame) = events::interruption(self.dialect.protocol(), &event) {
            if frame.is_damaged() {
                self.outbox.excuse();
                self.dialect.lose_track();
            }
            self.add_event_frame(frame);
        }
    }

    fn add_event_frame(&mut self, mut frame: Frame) {
        frame.from = self.lane_of(frame.recorded_as).into();
        frame.comments = std::mem::take(&mut self.comments);
        self.outbox.number(&mut frame);
        self.outbox.add(frame);
    }

    /// Hands the dialect every frame whose place is settled; no frame before `now` is to come.
    fn converse(&mut self, now: Option<Time>, ended: bool) {
        let horizon = Horizon { now, ended };
        while self.sequence.front().is_some()
            && let Some(packet) = self
                .sequence
                .pop(&horizon, D::fits, D::closes, &mut self.outbox)
        {
            if let Some(time) = packet.frame.time {
                self.outbox.wait_until(time);
            }
            self.dialect.hear(packet, &mut self.outbox);
        }
        if let Some(now) = self.sequence.front().map_or(now, |frame| frame.time) {
            self.outbox.wait_until(now);
        }
    }

    /// Gives a frame of their own to the errors and comments that no frame followed.
    fn add_leftovers(&mut self) {
        let (protocol, time) = (self.dialect.protocol(), self.now);
        let at_end = |direction| Event {
            time,
            direction,
            source: Default::default(),
            kind: LineEvent::Stopped,
        };
        for direction in [Direction::Host, Direction::Reader, Direction::Unknown] {
            while let Some(error) = self.lanes[direction as usize].take_stray_error() {
                let mut frame =
                    events::frame(protocol, "line_error", &at_end(self.lane_of(direction)));
                frame.raise(
                    Code::LineError,
                    Severity::Error,
                    format!("the port reported a {error}"),
                );
                self.add_event_frame(frame);
            }
        }
        if !self.comments.is_empty() {
            self.add_event_frame(events::frame(
                protocol,
                "comment",
                &at_end(Direction::Unknown),
            ));
        }
    }
}

impl<D: Dialect> Running for Engine<D> {
    fn push(&mut self, index: u64, record: &Record, out: &mut Vec<Frame>) {
        if let Some(time) = record.time() {
            self.wait_until(time);
        }
        match record {
            Record::Chunk(chunk) if chunk.bytes.is_empty() => {}
            Record::Chunk(chunk) => {
                self.receive(self.lane_of(chunk.direction), chunk, index, self.arrived);
                self.arrived += chunk.bytes.len() as u64;
            }
            Record::Event(event) => self.note(event),
        }
        self.run(false, out);
    }

    fn advance(&mut self, now: Time, out: &mut Vec<Frame>) {
        self.wait_until(now);
        self.run(false, out);
    }

    fn finish(&mut self, out: &mut Vec<Frame>) {
        self.lanes[Direction::Unknown as usize].cut();
        self.run(true, out);
        self.outbox.excuse();
        self.add_leftovers();
        self.outbox.release(out);
    }

    fn protocol(&self) -> Protocol {
        self.dialect.protocol()
    }

    fn deadline(&self) -> Option<Time> {
        let undecided = self.oldest_lane().is_some() || self.sequence.front().is_some();
        if undecided {
            self.now.map(|now| now + lane::PAUSE)
        } else {
            self.outbox.deadline()
        }
    }

    fn is_idle(&self) -> bool {
        let undecided = self.oldest_lane().is_some() || self.sequence.front().is_some();
        !undecided && self.outbox.is_empty() && !self.dialect.is_listening()
    }

    fn checkpoints(&self) -> Vec<Checkpoint> {
        let mut checkpoints = self.dialect.checkpoints();
        checkpoints
            .iter_mut()
            .for_each(|checkpoint| checkpoint.swapped = self.swapped);
        checkpoints
    }

    fn duplicate(&self) -> Box<dyn Running> {
        Box::new(self.clone())
    }
}
