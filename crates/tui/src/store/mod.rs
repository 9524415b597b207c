//! Every frame of a capture in little memory: compressed blocks that never change once made.
//!
//! Frames are kept decoded, since those of a waveform or of two links cannot be had again from
//! serial bytes. A block of a polling loop takes about as much as its times do.

mod cache;
mod codec;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use tagwire_core::{Event, Frame};

pub(crate) use cache::Cache;
use codec::{Decoder, Encoder};

/// A block ends after this many frames or bytes, so that opening one costs next to nothing.
const BLOCK_FRAMES: u64 = 256;
const BLOCK_BYTES: usize = 64 << 10;

/// What the list's index may spend on a frame, which counts towards a limit.
const INDEX_BYTES: usize = 16;

pub(crate) struct Block {
    numbers: Range<u64>,
    words: Box<[&'static str]>,
    frames: Box<[u8]>,
    /// The line events that came no later than these frames.
    events: Box<[u8]>,
}

impl Block {
    pub(crate) fn numbers(&self) -> Range<u64> {
        self.numbers.clone()
    }

    pub(crate) fn frames(&self) -> Vec<Frame> {
        let bytes = expand(&self.frames);
        let mut decoder = Decoder::new(&bytes, &self.words);
        self.numbers.clone().map(|n| decoder.frame(n)).collect()
    }

    /// Each with its place among the capture's records.
    pub(crate) fn events(&self) -> Vec<(u64, Event)> {
        let bytes = expand(&self.events);
        let mut decoder = Decoder::new(&bytes, &[]);
        std::iter::from_fn(|| decoder.has_more().then(|| decoder.event())).collect()
    }

    fn weight(&self) -> usize {
        let index = (self.numbers.end - self.numbers.start) as usize * INDEX_BYTES;
        self.frames.len() + self.events.len() + size_of_val(&*self.words) + index
    }
}

/// Copies, because shrinking in place would leave the heap full of holes.
fn compress(bytes: &[u8]) -> Box<[u8]> {
    lz4_flex::compress_prepend_size(bytes).as_slice().into()
}

fn expand(bytes: &[u8]) -> Vec<u8> {
    lz4_flex::decompress_size_prepended(bytes).unwrap_or_default()
}

/// The frames as of one moment. A copy shares the blocks.
#[derive(Clone, Default)]
pub(crate) struct Store {
    blocks: VecDeque<Arc<Block>>,
}

impl Store {
    /// The numbers of the frames that it holds.
    pub(crate) fn numbers(&self) -> Range<u64> {
        match self.blocks.front().zip(self.blocks.back()) {
            Some((first, last)) => first.numbers.start..last.numbers.end,
            None => 1..1,
        }
    }

    pub(crate) fn block_of(&self, n: u64) -> Option<&Block> {
        let place = self.blocks.partition_point(|block| block.numbers.end <= n);
        let block = self.blocks.get(place)?;
        block.numbers.contains(&n).then_some(block)
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.blocks.iter().map(Arc::as_ref)
    }
}

/// Fills a store with frames, which are numbered from 1 without a gap.
pub(crate) struct Packer {
    sealed: Store,
    /// Beyond this many bytes, the oldest blocks go.
    limit: usize,
    weight: usize,
    numbers: Range<u64>,
    frames: Encoder,
    events: Encoder,
}

impl Packer {
    pub(crate) fn new(limit: usize) -> Packer {
        Packer {
            sealed: Store::default(),
            limit,
            weight: 0,
            numbers: 1..1,
            frames: Encoder::default(),
            events: Encoder::default(),
        }
    }

    pub(crate) fn push(&mut self, frame: &Frame) {
        debug_assert_eq!(frame.n, self.numbers.end);
        self.frames.frame(frame);
        self.numbers.end += 1;
        if self.numbers.end - self.numbers.start >= BLOCK_FRAMES
            || self.frames.bytes.len() >= BLOCK_BYTES
        {
            self.seal();
        }
    }

    pub(crate) fn push_event(&mut self, place: u64, event: &Event) {
        self.events.event(place, event);
        if self.events.bytes.len() >= BLOCK_BYTES {
            self.seal();
        }
    }

    /// All that it has been given and still holds.
    pub(crate) fn snapshot(&self) -> Store {
        let mut store = self.sealed.clone();
        store.blocks.push_back(self.open_block());
        store
    }

    fn open_block(&self) -> Arc<Block> {
        Arc::new(Block {
            numbers: self.numbers.clone(),
            words: self.frames.words.as_slice().into(),
            frames: compress(&self.frames.bytes),
            events: compress(&self.events.bytes),
        })
    }

    fn seal(&mut self) {
        let block = self.open_block();
        self.weight += block.weight();
        self.sealed.blocks.push_back(block);
        self.numbers.start = self.numbers.end;
        (self.frames, self.events) = Default::default();
        while self.weight > self.limit
            && let Some(oldest) = self.sealed.blocks.pop_front()
        {
            self.weight -= oldest.weight();
        }
    }
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Direction, LineEvent, SourceId, Time};

    use super::*;
    use crate::tests::support::{em4100_frames, simulated_frames};

    fn packed(frames: &[Frame], limit: usize) -> Store {
        let mut packer = Packer::new(limit);
        frames.iter().for_each(|frame| packer.push(frame));
        packer.snapshot()
    }

    #[test]
    fn frames_come_back_as_they_were() {
        let mut extreme = em4100_frames();
        extreme[0].time = Some(Time::MIN);
        extreme[0].end = Some(Time::MAX);
        extreme[0].caused_by = Some(u64::MAX);
        extreme[0].comments.push("é".repeat(BLOCK_BYTES));
        for frames in [
            simulated_frames("rmxx1"),
            simulated_frames("scotty"),
            extreme,
        ] {
            let store = packed(&frames, usize::MAX);
            assert!(store.blocks().count() > 1);
            assert_eq!(
                store.blocks().flat_map(Block::frames).collect::<Vec<_>>(),
                frames
            );
        }
    }

    #[test]
    fn events_come_back_as_they_were() {
        use LineEvent::*;
        let kinds = [
            FramingError,
            ParityError,
            Break,
            Lost(None),
            Lost(Some(0)),
            Baud(14400),
            LinkDown,
            LinkUp,
            Stopped,
            Comment("door".into()),
            Checkpoint("keyinit".into()),
        ];
        let event = |kind| Event {
            time: None,
            direction: Direction::Reader,
            source: SourceId(300),
            kind,
        };
        let events: Vec<_> = (7..).zip(kinds.map(event)).collect();
        let mut packer = Packer::new(usize::MAX);
        events
            .iter()
            .for_each(|(place, event)| packer.push_event(*place, event));
        assert_eq!(
            packer
                .snapshot()
                .blocks()
                .flat_map(Block::events)
                .collect::<Vec<_>>(),
            events
        );
    }

    #[test]
    fn a_frame_takes_far_less_than_64_bytes() {
        let frames = simulated_frames("rmxx1");
        let weight: usize = packed(&frames, usize::MAX)
            .blocks()
            .map(Block::weight)
            .sum();
        assert!(
            weight / frames.len() < 56,
            "{weight} bytes for {} frames",
            frames.len()
        );
    }

    #[test]
    fn past_the_limit_the_oldest_frames_go() {
        let frames = simulated_frames("rmxx1");
        let store = packed(&frames, 20_000);
        let Range { start, end } = store.numbers();
        assert!(start > 1 && end == frames.len() as u64 + 1);
        assert!(store.block_of(start - 1).is_none());
        assert_eq!(
            store.block_of(start).unwrap().frames()[0],
            frames[start as usize - 1]
        );
    }
}
