//! Bits that another tool has demodulated, or that a person typed.

use tagwire_core::{BitBurst, Frame, Sender};

use crate::Modulation::{Biphase, DifferentialBiphase, Manchester, Nrz};
use crate::ttf::repeating::Received;
use crate::ttf::{em4x50, raw, tiris};
use crate::{Hints, rtf};

/// The most bits that are searched at once.
const WINDOW: usize = 1 << 14;

/// Finds the frames in bursts of bits. They are numbered from 1, in the order of the bursts.
pub struct BurstDecoder {
    key: Option<[u8; 6]>,
    reads_cards: bool,
    /// The decoder of the current dialogue, and the number of frames before it began.
    dialogue: Option<(rtf::Decoder, u64)>,
    frame_count: u64,
}

impl BurstDecoder {
    /// A decoder to which only the key among `hints` matters, and whether cards are read.
    pub fn new(hints: &Hints) -> BurstDecoder {
        BurstDecoder {
            key: hints.key,
            reads_cards: hints.reads_cards(),
            dialogue: None,
            frame_count: 0,
        }
    }

    /// Takes the next burst, and appends the frames that are complete.
    pub fn push(&mut self, burst: &BitBurst, frames: &mut Vec<Frame>) {
        let mut found: Vec<Frame> = match burst.from {
            Sender::Reader => Vec::new(),
            _ => burst
                .bits
                .chunks(WINDOW)
                .flat_map(|bits| tag_talks_first(bits, self.reads_cards))
                .collect(),
        };
        if found.is_empty() && burst.from == Sender::Unknown {
            found.push(Frame {
                from: Sender::Unknown,
                ..raw::frame(burst.bits.clone())
            });
        }
        if found.is_empty() {
            let (key, frame_count) = (self.key, self.frame_count);
            let (dialogue, _) = self
                .dialogue
                .get_or_insert_with(|| (rtf::Decoder::new(key), frame_count));
            dialogue.push_burst(burst, &mut found);
        } else {
            self.finish(frames);
            found
                .iter_mut()
                .for_each(|frame| (frame.time, frame.end) = (burst.time, burst.time));
        }
        self.emit(found, frames);
    }

    /// Appends the frames that were waiting for more bursts.
    pub fn finish(&mut self, frames: &mut Vec<Frame>) {
        let mut found = Vec::new();
        if let Some((dialogue, _)) = &mut self.dialogue {
            dialogue.finish(&mut found);
        }
        self.emit(found, frames);
        self.dialogue = None;
    }

    fn emit(&mut self, found: Vec<Frame>, frames: &mut Vec<Frame>) {
        let before = self.dialogue.as_ref().map_or(0, |(_, before)| *before);
        for frame in found {
            self.frame_count += 1;
            frames.push(Frame {
                n: self.frame_count,
                request: frame.request.map(|n| n + before),
                ..frame
            });
        }
    }
}

/// The frames of tags that talk first. The bits may also be the half bits of a line code.
fn tag_talks_first(bits: &[u8], reads_cards: bool) -> Vec<Frame> {
    let levels: Vec<f32> = bits.iter().map(|&bit| f32::from(bit) * 2.0 - 1.0).collect();
    let as_half_bits = |skip: usize| {
        let pairs = levels.get(skip..).unwrap_or_default().as_chunks().0;
        let edges: Vec<f32> = pairs.iter().map(|[a, b]| (b - a) / 2.0).collect();
        let frames = every_tag(
            &edges,
            &[Manchester, DifferentialBiphase, Biphase],
            reads_cards,
        );
        let words = || {
            em4x50::read(&edges, &edges)
                .into_iter()
                .map(|decoded| decoded.frame)
                .collect()
        };
        if frames.is_empty() { words() } else { frames }
    };
    let attempts: [&dyn Fn() -> Vec<Frame>; 4] = [
        &|| every_tag(&levels, &[Nrz], reads_cards),
        &|| tiris::read_bits(bits).into_iter().collect(),
        &|| as_half_bits(0),
        &|| as_half_bits(1),
    ];
    attempts
        .iter()
        .map(|attempt| attempt())
        .find(|frames| !frames.is_empty())
        .unwrap_or_default()
}

/// The frames of the tag that is found first, and of those after it.
fn every_tag(
    mut symbols: &[f32],
    modulations: &[crate::Modulation],
    reads_cards: bool,
) -> Vec<Frame> {
    let mut frames = Vec::new();
    let read = |symbols| {
        let received = Received {
            symbols,
            clock: None,
            modulations,
            reads_cards,
            disturbed: &Vec::new,
        };
        received.read()
    };
    while let decoded_frames = read(symbols)
        && let Some(last) = decoded_frames.last()
    {
        symbols = &symbols[last.symbols.end..];
        let is_new = |frame: &Frame| frames.is_empty() || frame.field("wrapped").is_none();
        let new: Vec<Frame> = decoded_frames
            .into_iter()
            .map(|decoded| decoded.frame)
            .filter(is_new)
            .collect();
        frames.extend(new);
    }
    frames
}
