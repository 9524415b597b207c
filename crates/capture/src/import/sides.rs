//! Works out which of a log's two sides is the host, where the log only tells them apart.

use std::collections::VecDeque;

use tagwire_core::{CaptureInfo, Direction, Record};

use super::evidence::{EXAMINED, is_reply, likely_readers};
use crate::warnings::Warnings;
use crate::{Error, RecordReader};

/// Records that are looked at for the decision.
const WINDOW: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sides {
    /// The log says which side is the host, or it has no sides.
    Known,
    /// The side called the host usually is the host.
    Usual,
    /// The side called the host only spoke first, and a lone side may carry both directions.
    Arbitrary,
}

/// Gives the first two ports of a log the provisional directions of [`Sides::Arbitrary`].
#[derive(Default)]
pub(super) struct Ports(Vec<String>);

impl Ports {
    /// `None` for a third port, which earns a warning.
    pub(super) fn direction(&mut self, name: &str, warnings: &Warnings) -> Option<Direction> {
        let known = self.0.iter().position(|known| known == name);
        if known.is_none() && self.0.len() < 3 {
            self.0.push(name.to_owned());
            if self.0.len() == 3 {
                warnings.add("the log has more than two ports; only the first two were read");
            }
        }
        [Direction::Host, Direction::Reader]
            .get(known.unwrap_or(self.0.len() - 1))
            .copied()
    }
}

impl Sides {
    pub(super) fn settle(
        self,
        mut reader: Box<dyn RecordReader>,
        warnings: &Warnings,
    ) -> Box<dyn RecordReader> {
        if self == Sides::Known {
            return reader;
        }
        let ahead: VecDeque<_> = std::iter::from_fn(|| reader.next_record().transpose())
            .take(WINDOW)
            .collect();
        let turns = turns(ahead.iter().flatten());
        let readers = likely_readers(&[Direction::Host, Direction::Reader].map(|side| {
            let own = turns.iter().filter(|(direction, _)| *direction == side);
            own.flat_map(|(_, bytes)| bytes)
                .copied()
                .take(EXAMINED)
                .collect()
        }));
        let is_reply = |turn| readers.iter().any(|reader| is_reply(reader, turn));
        let share_of_replies = |side| {
            let own: Vec<_> = turns
                .iter()
                .filter(|(direction, _)| *direction == side)
                .collect();
            (own.iter().filter(|(_, bytes)| is_reply(bytes)).count() * 100).checked_div(own.len())
        };
        let margin = if self == Sides::Usual { 40 } else { 0 };
        let correct: fn(Direction) -> Direction = match [Direction::Host, Direction::Reader]
            .map(share_of_replies)
        {
            [Some(host), Some(reader)] if host > reader + margin => {
                if self == Sides::Usual {
                    warnings.add("the replies come from the side that is usually the host, so it was taken as the reader");
                }
                Direction::opposite
            }
            [_, None] if self == Sides::Arbitrary => |_| Direction::Unknown,
            _ => |direction| direction,
        };
        Box::new(Corrected {
            reader,
            ahead,
            correct,
        })
    }
}

/// What each side said before the other spoke.
fn turns<'a>(records: impl Iterator<Item = &'a Record>) -> Vec<(Direction, Vec<u8>)> {
    let mut turns: Vec<(Direction, Vec<u8>)> = Vec::new();
    for record in records {
        let Record::Chunk(chunk) = record else {
            continue;
        };
        match turns
            .last_mut()
            .filter(|(direction, _)| *direction == chunk.direction)
        {
            Some((_, bytes)) => bytes.extend_from_slice(&chunk.bytes),
            None => turns.push((chunk.direction, chunk.bytes.to_vec())),
        }
    }
    turns
}

struct Corrected {
    reader: Box<dyn RecordReader>,
    ahead: VecDeque<Result<Record, Error>>,
    correct: fn(Direction) -> Direction,
}

impl RecordReader for Corrected {
    fn info(&self) -> &CaptureInfo {
        self.reader.info()
    }

    fn next_record(&mut self) -> Result<Option<Record>, Error> {
        let mut record = self
            .ahead
            .pop_front()
            .map_or_else(|| self.reader.next_record(), |record| record.map(Some))?;
        match &mut record {
            Some(Record::Chunk(chunk)) => chunk.direction = (self.correct)(chunk.direction),
            Some(Record::Event(event)) => event.direction = (self.correct)(event.direction),
            None => {}
        }
        Ok(record)
    }

    fn take_warnings(&mut self) -> Vec<String> {
        self.reader.take_warnings()
    }
}
