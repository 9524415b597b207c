//! Notices when host and reader agree on a new rate.

use std::time::Duration;

use tagwire_core::{Frame, Record, Time};
use tagwire_host::Dissector;
use tagwire_spec::{Description, Encoding, Sets};

use super::Batch;

/// The reply is watched for during this time after a byte that may belong to a request for a new rate.
const REPLY_WINDOW: Duration = Duration::from_secs(2);

pub(super) struct BaudFollower {
    /// Every request for a new rate has one of these bytes.
    triggers: Vec<u8>,
    /// The `n` of a request for a new rate, and that rate.
    asked: Option<(u64, u32)>,
    /// When the last change was agreed, so that a frame seen twice counts once.
    agreed_at: Option<Time>,
    window_end: Option<Time>,
}

impl Default for BaudFollower {
    fn default() -> BaudFollower {
        BaudFollower {
            triggers: tagwire_spec::readers().flat_map(triggers).collect(),
            asked: None,
            agreed_at: None,
            window_end: None,
        }
    }
}

/// Bytes of which each of `reader`'s requests for a new rate has one.
fn triggers(reader: &Description) -> Vec<u8> {
    let is_binary = reader.packets().is_some_and(|it| {
        it.formats
            .iter()
            .all(|format| format.encoding == Encoding::Binary)
    });
    let commands = reader
        .commands
        .iter()
        .filter(|it| it.sets == Some(Sets::Baud));
    commands
        .flat_map(|command| match command.opcode.filter(|_| is_binary) {
            Some(opcode) => opcode as u8..=opcode as u8,
            None => 0..=u8::MAX,
        })
        .collect()
}

impl BaudFollower {
    /// The rate to change to, if `batch` brought one.
    pub(super) fn on_batch(&mut self, batch: &Batch, dissector: &Dissector) -> Option<u32> {
        for record in &batch.records {
            if let Record::Chunk(chunk) = record
                && chunk.bytes.iter().any(|byte| self.triggers.contains(byte))
            {
                self.window_end = chunk.time.map(|time| time + REPLY_WINDOW);
            }
        }
        let settled = self.on_frames(&batch.frames);
        let now = batch.records.last().and_then(Record::time);
        if now.is_none() || now > self.window_end {
            return settled;
        }
        // The dissector waits for a pause, or for detection, before it gives out the reply. The
        // host does not, so a copy is made to say what it has.
        let mut early = Vec::new();
        dissector.clone().finish(&mut early);
        self.on_frames(&early).or(settled)
    }

    fn on_frames(&mut self, frames: &[Frame]) -> Option<u32> {
        frames
            .iter()
            .fold(None, |rate, frame| self.on_frame(frame).or(rate))
    }

    fn on_frame(&mut self, frame: &Frame) -> Option<u32> {
        if let Some(baud) = tagwire_host::new_baud(frame) {
            self.asked = Some((frame.n, baud));
        }
        let (_, baud) = self.asked.take_if(|(n, _)| frame.request == Some(*n))?;
        let is_granted = !frame.has_failed() && !frame.is_damaged();
        (is_granted && frame.time > self.agreed_at).then(|| {
            self.agreed_at = frame.time;
            baud
        })
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Chunk, Direction};

    use super::*;

    #[test]
    fn the_rate_changes_with_the_last_byte_of_the_reply_and_only_then() {
        let poll: &[&[u8]] = &[&[0x02, 0x47, 0x45], &[0x02, 0xFD, 0xFF]];
        let change: &[&[u8]] = &[&[0x03, 0xA7, 0x05, 0xA1], &[0x02, 0x00, 0x02]];
        for polls_before in [0, 50] {
            let frames = [&poll.repeat(polls_before), change, &poll.repeat(50)].concat();
            let mut dissector = Dissector::new(tagwire_host::Options::default());
            let (mut follower, mut changes) = (BaudFollower::default(), Vec::new());
            for (index, frame) in frames.iter().enumerate() {
                let side = [Direction::Host, Direction::Reader][index % 2];
                for (place, byte) in frame.iter().enumerate() {
                    let now = Time::ZERO + Duration::from_millis((10 * index + place) as u64);
                    let mut batch = Batch::default();
                    let record = Record::Chunk(Chunk::new(Some(now), side, &[*byte]));
                    dissector.push(&record, &mut batch.frames);
                    dissector.advance(now, &mut batch.frames);
                    batch.records.push(record);
                    let rate = follower.on_batch(&batch, &dissector);
                    changes.extend(rate.map(|baud| (index, place, baud)));
                }
            }
            assert_eq!(changes, [(2 * polls_before + 1, 2, 57600)]);
        }
    }
}
