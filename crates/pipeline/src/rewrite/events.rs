//! Attaches each line event to a frame, with which it is kept or dropped.

use std::collections::VecDeque;

use tagwire_core::{Direction, Event, Frame, LineEvent};

/// The most events that wait; more than the dissector can be behind by.
const MAX_WAITING: usize = 16 * 1024;

/// An event and its place among the records.
pub(super) type Placed = (u64, Event);

/// The events that no frame has claimed yet, in order.
#[derive(Default)]
pub(super) struct Events(VecDeque<Placed>);

impl Events {
    /// Gives back the oldest when too many wait.
    pub(super) fn push(&mut self, place: u64, event: Event) -> Option<Placed> {
        self.0.push_back((place, event));
        (self.0.len() > MAX_WAITING).then(|| self.0.pop_front())?
    }

    /// The events that `frame` shows, or that lead up to it.
    pub(super) fn claim(&mut self, frame: &Frame) -> Vec<Placed> {
        let (Some(first), Some(last)) = (frame.pieces.first(), frame.pieces.last()) else {
            let own = self.0.iter().position(|(_, event)| is_a_frame(event));
            let own = own.filter(|&index| self.0[index].1.time <= frame.time);
            return self.0.drain(..own.map_or(0, |index| index + 1)).collect();
        };
        let is_claimed = |(place, event): &Placed| match event.kind {
            LineEvent::FramingError | LineEvent::ParityError => {
                [frame.recorded_as, Direction::Unknown].contains(&event.direction)
            }
            _ => *place < first.record,
        };
        let passed = self.0.partition_point(|(place, _)| *place < last.record);
        let (claimed, others): (Vec<_>, Vec<_>) = self.0.drain(..passed).partition(is_claimed);
        others
            .into_iter()
            .rev()
            .for_each(|other| self.0.push_front(other));
        claimed
    }

    pub(super) fn take_all(&mut self) -> VecDeque<Placed> {
        std::mem::take(&mut self.0)
    }
}

/// True if the dissector gives it out as a frame without bytes.
fn is_a_frame(event: &Event) -> bool {
    use LineEvent::{Break, LinkDown, LinkUp, Lost};
    matches!(event.kind, Break | Lost(_) | LinkDown | LinkUp)
}
