//! Shortens the long gaps of a new capture, so that it replays in little time.

use std::time::Duration;

use tagwire_core::{Direction, LineEvent, Record, Time};

/// Moves each record earlier by what the gaps before it have lost.
pub(super) struct Gaps {
    longest: Duration,
    /// The latest time so far, as it was recorded and as it is now.
    latest: Option<(Time, Time)>,
}

impl Gaps {
    pub(super) fn new(longest: Duration) -> Gaps {
        Gaps {
            longest,
            latest: None,
        }
    }

    /// Appends `record`, after a comment with the true length of a gap before it.
    pub(super) fn push(&mut self, mut record: Record, out: &mut Vec<Record>) {
        let time = match &mut record {
            Record::Chunk(chunk) => &mut chunk.time,
            Record::Event(event) => &mut event.time,
        };
        if let Some(now) = *time {
            let (recorded, moved) = self.latest.unwrap_or((now, now));
            let gap = now.since(recorded);
            let moved = moved + gap.min(self.longest);
            (self.latest, *time) = (Some((recorded.max(now), moved)), Some(moved));
            if gap > self.longest {
                let comment = format!("this gap was {:.3} s long", gap.as_secs_f64());
                let comment = LineEvent::Comment(comment);
                out.push(Record::event(*time, Direction::Unknown, comment));
            }
        }
        out.push(record);
    }
}
