//! PIT (PCF793x), as HITAG 2's public mode C imitates it: blocks of 128 biphase bits at RF/64,
//! with a program mode check of 384 cycles between them (HITAG 2 spec, 4.2.4).
//!
//! A block has no header and no checksum, so it gives data and never an ID.

use tagwire_core::{Field, Protocol, Span, Value};

use super::frame::{DecodedFrame, tag_frame};
use super::raw::{Segment, biphase, chips};
use crate::Modulation;
use crate::bits::msb_first;
use crate::dsp::edges::Run;

const BLOCK_CHIPS: usize = 256;

/// The check's three levels, in half bits. The spec gives the sum and the last; the rest is a guess.
pub(crate) const CHECK_RUNS: [usize; 3] = [4, 2, 6];

/// The blocks that follow a program mode check.
pub(crate) fn read(runs: &[Run], chip: f32) -> Vec<Segment> {
    let is_after_check =
        |at: &usize| (6..=7).contains(&runs[at - 1].chips) && (28.0..36.0).contains(&chip);
    (1..runs.len())
        .filter(is_after_check)
        .filter_map(|at| block(&runs[at..]))
        .collect()
}

fn block(runs: &[Run]) -> Option<Segment> {
    let coded = runs
        .iter()
        .take_while(|run| (1..=2).contains(&run.chips))
        .count();
    let len: usize = runs[..coded].iter().map(|run| run.chips).sum();
    // The block's last level may run on into the check.
    let is_checked = runs.get(coded).is_some_and(|run| run.chips > 2);
    if !is_checked || !(BLOCK_CHIPS - 2..=BLOCK_CHIPS + 2).contains(&len) {
        return None;
    }
    let (chips, modulation) = (chips(&runs[..=coded]), Modulation::DifferentialBiphase);
    let pairs = chips.values[..BLOCK_CHIPS].as_chunks::<2>().0;
    if pairs.windows(2).any(|two| two[0][1] == two[1][0]) {
        return None;
    }
    let bits = biphase(pairs, modulation);
    let data: Vec<u8> = bits.chunks(8).map(|byte| msb_first(byte) as u8).collect();
    let fields = vec![
        Field::new("data", Value::hex(&data), Span::bits(0, bits.len())),
        Field::new("layout", Value::Word("unconfirmed"), Span::NONE),
    ];
    let frame = tag_frame(Protocol::Pcf793x, "block", bits, fields);
    Some((
        chips,
        DecodedFrame {
            frame,
            symbols: 0..BLOCK_CHIPS,
            modulation,
        },
    ))
}
