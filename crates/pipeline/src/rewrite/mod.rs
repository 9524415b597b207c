//! From frames back to records: cut, redacted, or a frame a packet.

mod events;
mod exchanges;
mod order;

use std::time::Duration;

use tagwire_core::{
    Chunk, Code, Direction, Event, Frame, LineEvent, Piece, Record, Sender, Time, Wire,
};

use events::Events;
use exchanges::{Entry, Exchanges, Verdict};
use order::Order;

/// What stands in a redacted capture where a comment was; free text may hold any secret.
const REDACTED_COMMENT: &str = "(redacted)";

/// What is changed on the way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rewrite {
    /// Blank secrets, undecoded bytes and comments.
    pub redact: bool,
    /// Make each frame one chunk, instead of the chunks that it came in.
    pub frame_a_chunk: bool,
    /// Keep only the exchanges that hold a wanted frame.
    pub cut: bool,
    /// The dissector's timeout, so that a `no-reply` at the end of a cut is raised again.
    pub reply_timeout: Duration,
}

/// Rebuilds a capture from its frames and line events, in bounded memory.
///
/// A cut keeps whole exchanges, and puts a checkpoint where their context was cut away.
pub struct Rewriter {
    how: Rewrite,
    events: Events,
    exchanges: Exchanges,
    order: Order,
    /// The nodes whose state the new capture has right; a dropped frame may change any.
    synced_nodes: Vec<Option<u8>>,
    /// The last change of rate that was cut away.
    baud: Option<Event>,
    /// When the recording must end for the last kept request to go unanswered.
    silent_until: Option<Time>,
    is_keeping: bool,
    frames_kept: u64,
}

impl Rewriter {
    /// A rewriter at the start of a capture.
    pub fn new(how: Rewrite) -> Rewriter {
        Rewriter {
            how,
            events: Events::default(),
            exchanges: Exchanges::new(how.reply_timeout),
            order: Order::new(!how.frame_a_chunk),
            synced_nodes: Vec::new(),
            baud: None,
            silent_until: None,
            is_keeping: false,
            frames_kept: 0,
        }
    }

    /// Takes a line event with its place among the records, before the frames that follow it.
    pub fn push_event(&mut self, place: u64, mut event: Event, out: &mut Vec<Record>) {
        if let LineEvent::Comment(text) = &mut event.kind
            && self.how.redact
        {
            REDACTED_COMMENT.clone_into(text);
        }
        if !self.how.cut && !self.how.frame_a_chunk {
            self.order.insert(place, Record::Event(event));
        } else if let Some((place, event)) = self.events.push(place, event) {
            self.place_event(place, event, self.is_keeping || !self.how.cut);
        }
        self.order.release(out);
    }

    /// Takes the next frame, with its secrets unmasked. An air frame has no records, and is
    /// left out. Appends the records that are now final.
    pub fn push(&mut self, frame: Frame, is_wanted: bool, out: &mut Vec<Record>) {
        if matches!(frame.wire, Wire::Bits(_)) {
            return;
        }
        let events = self.events.claim(&frame);
        let entry = Entry { frame, events };
        if !self.how.cut {
            self.keep(entry);
        } else if let Some(verdict) = self.exchanges.push(entry, is_wanted) {
            self.apply(verdict);
        }
        self.order.release(out);
    }

    /// Appends the rest, and tells how many frames the new capture has.
    pub fn finish(mut self, out: &mut Vec<Record>) -> u64 {
        while let Some(verdict) = self.exchanges.pop() {
            self.apply(verdict);
        }
        let has_tail = self.is_keeping || !self.how.cut;
        for (place, event) in self.events.take_all() {
            if has_tail && event.kind == LineEvent::Stopped && event.time >= self.silent_until {
                self.silent_until = None;
            }
            self.place_event(place, event, has_tail);
        }
        self.order.finish(out);
        if let Some(end) = self.silent_until.filter(|_| self.how.cut) {
            out.push(Record::event(
                Some(end),
                Direction::Unknown,
                LineEvent::Stopped,
            ));
        }
        self.frames_kept
    }

    fn apply(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::Keep { request, entry } => {
                for entry in request.map(|request| *request).into_iter().chain([entry]) {
                    self.restore_context(&entry.frame);
                    self.keep(entry);
                }
            }
            Verdict::Drop(events) => {
                self.is_keeping = false;
                self.synced_nodes.clear();
                for (place, event) in events {
                    self.place_event(place, event, false);
                }
            }
        }
    }

    fn place_event(&mut self, place: u64, event: Event, is_kept: bool) {
        if is_kept {
            self.order.insert(place, Record::Event(event));
        } else if matches!(event.kind, LineEvent::Baud(_)) {
            self.baud = Some(event);
        }
    }

    /// Writes what the frames that were cut away would have told the dissector.
    fn restore_context(&mut self, frame: &Frame) {
        let Some(first) = frame.pieces.first() else {
            return;
        };
        let mut context = Vec::from_iter(self.baud.take().map(|event| event.kind));
        if !self.synced_nodes.contains(&frame.node)
            && let Some(checkpoint) = tagwire_host::checkpoint(frame)
        {
            self.synced_nodes.push(frame.node);
            context.push(LineEvent::Checkpoint(checkpoint));
        }
        for kind in context {
            let event = Record::event(first.time, Direction::Unknown, kind);
            self.order.insert(first.record, event);
        }
    }

    fn keep(&mut self, Entry { mut frame, events }: Entry) {
        self.is_keeping = true;
        self.frames_kept += 1;
        if frame.has(Code::NoReply) {
            let waited = self.how.reply_timeout + Time::JITTER * 2;
            self.silent_until = frame.end.map(|end| end + waited);
        } else if frame.from == Sender::Host {
            self.silent_until = None;
        }
        if self.how.redact {
            tagwire_host::redact(&mut frame);
        }
        let pieces = self.pieces_of(&frame);
        let first_record = pieces.first().map_or(u64::MAX, |piece| piece.record);
        for (place, event) in events {
            // An error within the frame must come before the one chunk that it has become.
            let is_moved = self.how.frame_a_chunk && place > first_record;
            let time = if is_moved { frame.time } else { event.time };
            let place = if is_moved { first_record } else { place };
            self.place_event(place, Event { time, ..event }, true);
        }
        let mut start = 0;
        for piece in &pieces {
            let range = start..start + piece.len as usize;
            let bytes = frame.bytes().get(range.clone()).unwrap_or_default();
            let mut chunk = Chunk::new(piece.time, self.direction_of(&frame), bytes);
            (chunk.source, chunk.blanks) = (frame.source, frame.blanks.within(range.clone()));
            self.order.insert(piece.record, Record::Chunk(chunk));
            start = range.end;
        }
    }

    fn pieces_of(&self, frame: &Frame) -> Vec<Piece> {
        let len = frame.bytes().len() as u32;
        match frame.pieces.first() {
            _ if len == 0 => Vec::new(),
            Some(&first) if self.how.frame_a_chunk => vec![Piece { len, ..first }],
            _ => frame.pieces.to_vec(),
        }
    }

    /// A frame a packet is for other tools, which cannot work out a direction themselves.
    fn direction_of(&self, frame: &Frame) -> Direction {
        match (frame.recorded_as, frame.from) {
            (Direction::Unknown, Sender::Host) if self.how.frame_a_chunk => Direction::Host,
            (Direction::Unknown, Sender::Reader) if self.how.frame_a_chunk => Direction::Reader,
            (recorded, _) => recorded,
        }
    }
}
