//! Where one file may end and the next begin, so that each decodes as the whole would.

use tagwire_core::{Code, Direction};
use tagwire_host::Dissector;

/// A place between two chunks, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Boundary {
    BetweenExchanges,
    BetweenFrames,
    Anywhere,
}

impl Boundary {
    /// The further a file is over its `size`, the worse the boundary that is accepted.
    pub(super) fn worst_accepted(excess: u64, size: u64) -> Boundary {
        match excess / (size / 16).max(2048) {
            0 => Boundary::BetweenExchanges,
            1 => Boundary::BetweenFrames,
            _ => Boundary::Anywhere,
        }
    }
}

/// The place that `dissector` has reached, before a chunk from `next`, and its checkpoints there.
pub(super) fn assess(dissector: &Dissector, next: Direction) -> (Boundary, Vec<String>) {
    if dissector.is_idle() {
        return (Boundary::BetweenExchanges, dissector.checkpoints());
    }
    // On a busy line it always holds something back, so see how the file would end.
    let (mut ended, mut held) = (dissector.clone(), Vec::new());
    ended.finish(&mut held);
    let place = match held.last() {
        Some(last) if last.is_damaged() || next == Direction::Reader => Boundary::Anywhere,
        Some(last) if last.request.is_some() && !last.has(Code::UnexpectedReply) => {
            Boundary::BetweenExchanges
        }
        _ => Boundary::BetweenFrames,
    };
    (place, ended.checkpoints())
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Chunk, Record, Time};

    use super::*;

    #[test]
    fn the_ends_of_exchanges_are_found_on_a_shared_wire_without_pauses() {
        let exchange = [2, 0x47, 0x45, 7, 0, 0x78, 0x56, 0x34, 0x12, 0, 0x0F];
        let mut dissector = Dissector::new(tagwire_host::Options::default());
        for (index, byte) in exchange.repeat(40).into_iter().enumerate() {
            let time = Time::from_seconds(index as f64 / 960.0);
            let chunk = Chunk::new(Some(time), Direction::Unknown, &[byte]);
            dissector.push(&Record::Chunk(chunk), &mut Vec::new());
            dissector.advance(time, &mut Vec::new());
            let expected = match index % exchange.len() {
                2 => Boundary::BetweenFrames,
                10 => Boundary::BetweenExchanges,
                _ => Boundary::Anywhere,
            };
            assert_eq!(
                assess(&dissector, Direction::Unknown).0,
                expected,
                "{index}"
            );
        }
    }
}
