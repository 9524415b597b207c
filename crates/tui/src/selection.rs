//! The frames that the user wants saved.

use std::path::PathBuf;
use std::time::Duration;

use tagwire_core::filter::Filter;
use tagwire_core::{CaptureInfo, Direction, Event, Frame, LineEvent, Record};
use tagwire_pipeline::{Rewrite, Rewriter};

use crate::capture::{Marks, marked_block};
use crate::store::Store;

/// The frames that were shown when the user asked to save them.
pub struct Selection {
    /// The file to make.
    pub path: PathBuf,
    /// What is known of their capture.
    pub info: CaptureInfo,
    /// True if the screen showed secrets.
    pub shows_secrets: bool,
    pub(crate) store: Store,
    pub(crate) marks: Marks,
    pub(crate) filter: Option<Filter>,
}

impl Selection {
    fn picks(&self, frame: &Frame) -> bool {
        self.filter
            .as_ref()
            .is_none_or(|filter| filter.matches(frame, &self.info))
    }

    /// The frames, with their secrets and the user's marks.
    pub fn frames(&self) -> impl Iterator<Item = Frame> {
        let blocks = self
            .store
            .blocks()
            .filter(|block| !block.numbers().is_empty());
        let frames =
            blocks.flat_map(|block| marked_block(&self.store, &self.marks, block.numbers().start));
        frames.filter(|frame| self.picks(frame))
    }

    /// Gives `write` the records of the serial exchanges that the frames belong to, with the marks
    /// as comments. Tells how many frames those hold, and how many air frames had to be left out.
    pub fn write_records<E>(
        &self,
        reply_timeout: Duration,
        mut write: impl FnMut(&mut Vec<Record>) -> Result<(), E>,
    ) -> Result<(u64, u64), E> {
        let cut = self.filter.is_some() || self.store.numbers().start > 1;
        let mut rewriter = Rewriter::new(Rewrite {
            cut,
            reply_timeout,
            ..Rewrite::default()
        });
        let (mut records, mut air_frames, mut last_place) = (Vec::new(), 0, 0);
        for block in self.store.blocks() {
            // Records move to the odd places, which leaves one for a mark before each.
            let (mut events, mut frames) = (block.events(), block.frames());
            events
                .iter_mut()
                .for_each(|(place, _)| *place = *place * 2 + 1);
            for frame in &mut frames {
                frame
                    .pieces
                    .iter_mut()
                    .for_each(|piece| piece.record = piece.record * 2 + 1);
                let place = frame
                    .pieces
                    .first()
                    .map_or(last_place + 1, |piece| piece.record - 1);
                last_place = frame.pieces.last().map_or(last_place, |piece| piece.record);
                for text in self.marks.get(&frame.n).into_iter().flatten() {
                    frame.comments.push(text.clone());
                    let kind = LineEvent::Comment(text.clone());
                    let event = Event {
                        time: frame.time,
                        direction: Direction::Unknown,
                        source: frame.source,
                        kind,
                    };
                    events.push((place, event));
                }
            }
            events.sort_by_key(|(place, _)| *place);
            for (place, event) in events {
                rewriter.push_event(place, event, &mut records);
            }
            for frame in frames {
                let is_picked = self.picks(&frame);
                air_frames += u64::from(is_picked && frame.protocol.is_air());
                rewriter.push(frame, is_picked, &mut records);
            }
            write(&mut records)?;
        }
        let kept = rewriter.finish(&mut records);
        write(&mut records)?;
        Ok((kept.frames, air_frames))
    }
}
