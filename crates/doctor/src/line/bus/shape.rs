//! How damaged bytes differ from the frame that was sent. Each fault of a bus leaves its own shape.

use tagwire_core::{Bytes, Sender};
use tagwire_spec::Description;

use crate::exchange::fingerprint;

/// How many valid frames of each side are kept to compare damaged ones with.
const KNOWN_FRAMES: usize = 127;
/// Longer frames are neither kept nor repaired.
const LONGEST: usize = 64;
/// A repair tries about a thousand frames. After this many repairs...
const FIRST_REPAIRS: u32 = 100;
/// ...only one damaged frame in this many gets one.
const REPAIR_COST: u32 = 32;
/// A driver that switches adds or cuts at most this many bytes.
const MOST_EDGE_BYTES: usize = 2;

/// What went wrong with one transmission. Where several fit the bytes, the first is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shape {
    /// Bytes such as 00 or FF beside a whole frame.
    Stray,
    /// The last byte is missing, or its last bits are at the idle level.
    CutEnd,
    /// The first byte is missing or garbled.
    CutStart,
    /// One bit differs.
    BitFlip,
    /// Two bits or one byte differ, or a byte is lost or added.
    Slight,
    /// Many bits that should be 1 are 0, as when two drivers send at once.
    Cleared,
    /// It is like no valid frame.
    Garbled,
    /// It is garbled, and holds the reply together with what followed.
    Overlap,
    /// The reply is whole, but came after the next request.
    Late,
    /// A second whole reply came from the same address.
    Twice,
    /// It was redacted or not examined, and tells nothing.
    Unknown,
}

/// True if a UART reads this byte from a glitch, or from a line that drifts low.
pub(super) fn is_glitch(byte: u8) -> bool {
    byte.count_zeros() <= 1 || byte.count_zeros() == byte.trailing_zeros()
}

/// True if `bytes` are no more than a switching driver leaves on a line.
pub(super) fn is_stray(bytes: &[u8]) -> bool {
    bytes.len() <= MOST_EDGE_BYTES + 1 && bytes.iter().copied().all(is_glitch)
}

/// True if `got` is `sent` with ones from some bit on. The highest bit is sent last.
fn ends_idle(got: u8, sent: u8) -> bool {
    got != sent && (0..8).any(|bit| got == sent | 0xFF << bit)
}

/// True if `short` is `long` without one of its bytes.
pub(in crate::line) fn lacks_one_byte(short: &[u8], long: &[u8]) -> bool {
    let same = short.iter().zip(long).take_while(|(a, b)| a == b).count();
    long.get(same + 1..) == Some(&short[same..])
}

/// What is left of `bytes` without stray ones at either end, in each way that they can be taken off.
fn without_strays(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let count = |bytes: &mut dyn Iterator<Item = &u8>| {
        (bytes.take(MOST_EDGE_BYTES).take_while(|it| is_glitch(**it))).count()
    };
    let (before, after) = (count(&mut bytes.iter()), count(&mut bytes.iter().rev()));
    let ends = (0..=before).flat_map(move |start| (0..=after).map(move |cut| (start, cut)));
    ends.skip(1)
        .filter_map(|(start, cut)| bytes.get(start..bytes.len() - cut))
}

impl Shape {
    /// How `got` differs from `sent`, if it is a damaged copy of it.
    pub(super) fn between(got: &[u8], sent: &[u8]) -> Option<Shape> {
        if got.len() > sent.len() {
            return match without_strays(got).any(|rest| rest == sent) {
                true => Some(Shape::Stray),
                false => lacks_one_byte(sent, got).then_some(Shape::Slight),
            };
        }
        if got.len() < sent.len() {
            let is_most = got.len() >= 2 && got.len() + MOST_EDGE_BYTES >= sent.len();
            return match () {
                _ if is_most && sent.starts_with(got) => Some(Shape::CutEnd),
                _ if is_most && sent.ends_with(got) => Some(Shape::CutStart),
                _ => lacks_one_byte(got, sent).then_some(Shape::Slight),
            };
        }
        let pairs = || got.iter().zip(sent);
        let bytes = pairs().filter(|(got, sent)| got != sent).count();
        let bits: u32 = pairs().map(|(got, sent)| (got ^ sent).count_ones()).sum();
        match (bytes, bits) {
            (0, _) => None,
            (1, _) if ends_idle(*got.last()?, *sent.last()?) => Some(Shape::CutEnd),
            (_, 1) => Some(Shape::BitFlip),
            (_, 3..) if pairs().all(|(got, sent)| got & !sent == 0) => Some(Shape::Cleared),
            (1, _) if got[0] != sent[0] => Some(Shape::CutStart),
            (1, _) | (_, 2) => Some(Shape::Slight),
            _ => None,
        }
    }
}

/// Finds the frame that damaged bytes were meant to be: among recent ones, or else by its checksum.
/// Its frames may hold secrets, and are never shown.
#[derive(Clone)]
pub(super) struct Originals {
    /// A direct-mapped cache. Each side has its own slots, so that no reply evicts its poll.
    known: Vec<(Bytes, Sender)>,
    /// The damaged bytes that were last repaired.
    last_repaired: Bytes,
    credit: u32,
}

impl Default for Originals {
    fn default() -> Originals {
        Originals {
            known: vec![(Bytes::new(), Sender::Unknown); 2 * KNOWN_FRAMES],
            last_repaired: Bytes::new(),
            credit: FIRST_REPAIRS * REPAIR_COST,
        }
    }
}

impl Originals {
    /// Keeps a valid frame, and returns whether it was known already.
    pub(super) fn remember(&mut self, bytes: &[u8], from: Sender) -> bool {
        let place = (fingerprint(bytes) % KNOWN_FRAMES as u64) as usize;
        let slot = &mut self.known[2 * place + usize::from(from == Sender::Host)];
        let is_known = slot.0[..] == *bytes;
        if !is_known && bytes.len() <= LONGEST {
            *slot = (Bytes::from_slice(bytes), from);
        }
        is_known
    }

    fn sent_by(&self, from: Sender) -> impl Iterator<Item = &[u8]> {
        let own = self.known.iter().filter(move |(_, sender)| *sender == from);
        own.map(|(bytes, _)| &bytes[..])
    }

    /// The shape of `bytes` as a copy of one of the recent frames of `from`.
    pub(super) fn compare(&self, bytes: &[u8], from: Sender) -> Option<Shape> {
        let shapes = self.sent_by(from).map(|sent| Shape::between(bytes, sent));
        shapes.flatten().min()
    }

    /// True if `bytes` start as only a request does, and go on beyond its end.
    pub(super) fn extends_request(&self, bytes: &[u8]) -> bool {
        let starts_alike = |frame: &[u8]| frame.get(..3).is_some_and(|it| bytes.starts_with(it));
        (self.sent_by(Sender::Host)).any(|it| starts_alike(it) && bytes.len() >= it.len() + 2)
            && !self.sent_by(Sender::Reader).any(starts_alike)
    }

    /// The shape of what `from` sent in the protocol of `reader`.
    pub(super) fn shape(
        &mut self,
        bytes: &[u8],
        from: Sender,
        reader: Option<&Description>,
    ) -> Shape {
        let compared = self.compare(bytes, from).unwrap_or(Shape::Garbled);
        let Some(reader) = reader.filter(|it| it.packets().is_some()) else {
            return compared;
        };
        if compared < Shape::Garbled || bytes.len() > LONGEST {
            return compared;
        }
        self.credit += 1;
        let Some(credit) = self.credit.checked_sub(REPAIR_COST) else {
            return Shape::Unknown;
        };
        self.credit = credit;
        let is_repeat = self.last_repaired[..] == *bytes;
        self.last_repaired = Bytes::from_slice(bytes);
        let is_valid = |bytes: &[u8]| tagwire_host::is_packet(reader, bytes);
        let Some((shape, sent)) = repair(bytes, is_repeat, is_valid) else {
            return Shape::Garbled;
        };
        // A sender whose every frame is cut never shows a valid one.
        if shape < Shape::BitFlip {
            self.remember(&sent, from);
        }
        shape
    }
}

/// The smallest change that makes `got` valid, and the frame that results.
fn repair(got: &[u8], is_repeat: bool, is_valid: impl Fn(&[u8]) -> bool) -> Option<(Shape, Bytes)> {
    if let Some(rest) = without_strays(got).find(|rest| is_valid(rest)) {
        return Some((Shape::Stray, Bytes::from_slice(rest)));
    }
    let (&last, head) = got.split_last().filter(|(_, head)| !head.is_empty())?;
    let with_byte = |bytes: &[u8], at: usize, is_wanted: &dyn Fn(u8) -> bool| {
        let mut frame = Bytes::from_slice(bytes);
        frame.insert(at, 0);
        let mut values = (0..=u8::MAX).filter(|value| is_wanted(*value));
        let is_found = values.any(|value| {
            frame[at] = value;
            is_valid(&frame)
        });
        is_found.then_some(frame)
    };
    // Under an 8-bit checksum a flip in any byte passes for one in the last, but noise does not repeat.
    let is_cut = |sent: u8| ends_idle(last, sent) && (is_repeat || (last ^ sent).count_ones() > 1);
    let flip = |bit: usize| {
        let mut frame = Bytes::from_slice(got);
        frame[bit / 8] ^= 1 << (bit % 8);
        is_valid(&frame).then_some(frame)
    };
    let named = |shape| move |frame| (shape, frame);
    (with_byte(got, got.len(), &|_| true).map(named(Shape::CutEnd)))
        .or_else(|| with_byte(head, head.len(), &is_cut).map(named(Shape::CutEnd)))
        .or_else(|| with_byte(got, 0, &|_| true).map(named(Shape::CutStart)))
        .or_else(|| (0..8 * got.len()).find_map(flip).map(named(Shape::BitFlip)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SENT: [u8; 4] = [0x83, 0xFD, 0x04, 0x7A];

    #[test]
    fn each_shape_is_told_from_a_known_frame() {
        for (got, shape) in [
            (
                &[0xFF, 0x83, 0xFD, 0x04, 0x7A, 0x00][..],
                Some(Shape::Stray),
            ),
            (&[0x83, 0xFD, 0x04], Some(Shape::CutEnd)),
            (&[0x83, 0xFD, 0x04, 0xFE], Some(Shape::CutEnd)),
            (&[0xFD, 0x04, 0x7A], Some(Shape::CutStart)),
            (&[0x83, 0xFD, 0x04, 0x7B], Some(Shape::BitFlip)),
            (&[0x83, 0x04, 0x7A], Some(Shape::Slight)),
            (&[0x81, 0x5C, 0x04, 0x28], Some(Shape::Cleared)),
            (&[0x83, 0x47, 0x09, 0xCD], None),
        ] {
            assert_eq!(Shape::between(got, &SENT), shape, "{got:02X?}");
        }
    }

    #[test]
    fn a_frame_that_never_came_whole_is_found_by_its_checksum() {
        let reader = tagwire_spec::reader_named("rmxx1");
        let shape = |got: &[u8]| Originals::default().shape(got, Sender::Reader, reader);
        assert_eq!(shape(&SENT[..3]), Shape::CutEnd);
        assert_eq!(shape(&SENT[1..]), Shape::CutStart);
        assert_eq!(shape(&[0x83, 0xFD, 0x84, 0x7A]), Shape::BitFlip);
        assert_eq!(shape(&[0x12, 0x34, 0x56, 0x78]), Shape::Garbled);
    }
}
