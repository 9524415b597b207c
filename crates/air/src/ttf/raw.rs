//! The bits of a clean signal of no known family.

mod evidence;

use std::ops::Range;

use tagwire_core::{Field, Frame, Protocol, Span, Value};

use super::frame::{DecodedFrame, tag_frame};
use crate::Modulation::{self, *};
use crate::dsp::edges::Run;
use crate::dsp::symbols::Symbols;
pub(crate) use evidence::is_from_tag;
pub use evidence::proves_tag;

/// Fewer runs in a row than this may keep to a clock by chance.
const MIN_RUNS: usize = 24;

/// The shortest message of any tag.
const MIN_BITS: usize = 32;

/// Without a line code to check, a segment must last this many cycles and have bits this long.
const SHORTEST_UNCODED: f32 = 1800.0;
const SHORTEST_BIT: f32 = 7.0;

/// Chips, and the frame among them.
pub(crate) type Segment = (Symbols, DecodedFrame);

/// What the two levels of a signal are.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keying {
    /// The field's strength.
    Amplitude,
    /// A subcarrier's phase; this is its period.
    Phase(u8),
    /// Two tones with these periods, of which the slower is high.
    Frequency(u8, u8),
}

impl Keying {
    /// The ways to read such levels, the commonest first.
    pub(crate) fn modulations(self) -> &'static [Modulation] {
        match self {
            Keying::Amplitude => &[Manchester, Biphase, DifferentialBiphase, Nrz],
            Keying::Phase(_) => &[Psk1, Psk2],
            Keying::Frequency(5, _) => &[Fsk1, Fsk1a],
            Keying::Frequency(..) => &[Fsk2, Fsk2a],
        }
    }
}

/// The chips in a bit.
pub(crate) fn chips_in_bit(modulation: Modulation) -> usize {
    1 + usize::from(matches!(
        modulation,
        Manchester | Biphase | DifferentialBiphase
    ))
}

/// The chips of `runs`, as 1 and -1.
pub(crate) fn chips(runs: &[Run]) -> Symbols {
    let (mut values, mut starts) = (Vec::new(), Vec::new());
    for run in runs {
        values.extend(std::iter::repeat_n(
            if run.is_high { 1.0 } else { -1.0 },
            run.chips,
        ));
        starts.extend(
            (0..run.chips).map(|chip| run.start + run.len * chip as f32 / run.chips as f32),
        );
    }
    starts.extend(runs.last().map(Run::end));
    Symbols {
        values,
        steps: Vec::new(),
        starts,
    }
}

/// The clean segments of `runs`, each read in the first way among `allowed` that fits it.
pub(crate) fn read(runs: &[Run], keying: Keying, allowed: &[Modulation]) -> Vec<Segment> {
    let read_one = |runs: &[Run]| {
        let mut attempts = allowed
            .iter()
            .map(|&modulation| (modulation, pieces(runs, modulation)));
        let (modulation, pieces) = attempts.find(|(_, pieces)| !pieces.is_empty())?;
        let segment = |piece: &&[Run]| segment(piece, keying, modulation, allowed);
        Some(pieces.iter().map(segment).collect::<Vec<_>>())
    };
    clean(runs).filter_map(read_one).flatten().collect()
}

fn clean(runs: &[Run]) -> impl Iterator<Item = &[Run]> {
    runs.split(|run| run.chips == 0)
        .filter(|runs| runs.len() >= MIN_RUNS)
}

/// The segments that are PSK2 as a Q5 sends it, where a chip is half a bit.
pub(crate) fn read_q5_psk2(runs: &[Run], keying: Keying) -> Vec<Segment> {
    let joined = clean(runs).filter_map(without_trailing_flips);
    joined
        .map(|runs| segment(&runs, keying, Psk2, &[]))
        .collect()
}

/// In PSK2 a Q5 flips once more, half a bit after the last of any ones in a row. If `runs` do just
/// that, gives them without those flips.
fn without_trailing_flips(runs: &[Run]) -> Option<Vec<Run>> {
    let mut rest = &runs[runs.iter().position(|run| run.chips > 2)? + 1..];
    let mut joined = Vec::new();
    loop {
        let (run, chips, taken) = match rest {
            [run, _, ..] if run.chips == 2 => (*run, 2, 1),
            [half, zeros, ..] if half.chips == 1 && zeros.chips % 2 == 1 && zeros.chips > 1 => (
                Run {
                    len: half.len + zeros.len,
                    ..*half
                },
                1 + zeros.chips,
                2,
            ),
            [] | [_] => return (joined.len() >= MIN_RUNS / 2).then_some(joined),
            _ => return None,
        };
        joined.push(Run {
            chips: chips / 2,
            is_high: joined.len() % 2 == 0,
            ..run
        });
        rest = &rest[taken..];
    }
}

/// The parts of `runs` that keep to the line code; none unless they are most of it.
fn pieces(runs: &[Run], modulation: Modulation) -> Vec<&[Run]> {
    let len = |runs: &[Run]| runs.iter().map(|run| run.chips).sum::<usize>();
    let mut pieces: Vec<&[Run]> = match chips_in_bit(modulation) {
        1 => {
            let cycles: f32 = runs.iter().map(|run| run.len).sum();
            let is_credible = cycles > SHORTEST_UNCODED.max(SHORTEST_BIT * len(runs) as f32);
            is_credible.then_some(runs).into_iter().collect()
        }
        _ => runs.split(|run| run.chips > 2).flat_map(paired).collect(),
    };
    pieces.retain(|piece| len(piece) >= MIN_BITS * chips_in_bit(modulation));
    if 3 * pieces.iter().map(|piece| len(piece)).sum::<usize>() < 2 * len(runs) {
        pieces.clear();
    }
    pieces
}

/// Cuts runs of one or two chips wherever an odd number of short ones lies between two long ones.
fn paired(runs: &[Run]) -> Vec<&[Run]> {
    let (mut pieces, mut start, mut last_long) = (Vec::new(), 0, None);
    for at in (0..runs.len()).filter(|&at| runs[at].chips == 2) {
        if last_long.is_some_and(|last: usize| (at - last).is_multiple_of(2)) {
            pieces.push(&runs[start..at]);
            start = at;
        }
        last_long = Some(at);
    }
    pieces.push(&runs[start..]);
    pieces
}

/// Which chips make whole bits. A long run straddles two Manchester bits, and is one of biphase.
fn whole_bits(runs: &[Run], len: usize, modulation: Modulation) -> Range<usize> {
    if chips_in_bit(modulation) == 1 {
        return usize::from(modulation == Psk2)..len;
    }
    let before_long = runs.iter().take_while(|run| run.chips == 1).count();
    let first = (before_long + usize::from(modulation == Manchester)) % 2;
    first..len - (len - first) % 2
}

fn segment(
    runs: &[Run],
    keying: Keying,
    modulation: Modulation,
    allowed: &[Modulation],
) -> Segment {
    let chips = chips(runs);
    let symbols = whole_bits(runs, chips.values.len(), modulation);
    let levels = &chips.values[symbols.clone()];
    let bits = match modulation {
        Manchester => levels
            .iter()
            .step_by(2)
            .map(|&level| u8::from(level > 0.0))
            .collect(),
        Biphase | DifferentialBiphase => biphase(levels.as_chunks().0, modulation),
        Psk2 => chips
            .values
            .windows(2)
            .map(|pair| u8::from(pair[0] != pair[1]))
            .collect(),
        Fsk1a | Fsk2 => levels.iter().map(|&level| u8::from(level < 0.0)).collect(),
        _ => levels.iter().map(|&level| u8::from(level > 0.0)).collect(),
    };
    let mut frame = frame(bits);
    let mut add = |name, value| frame.fields.push(Field::new(name, value, Span::NONE));
    let is_rival = |other: &&Modulation| {
        **other != modulation && chips_in_bit(**other) == chips_in_bit(modulation)
    };
    let rivals: Vec<&str> = allowed
        .iter()
        .filter(is_rival)
        .map(|other| other.name())
        .collect();
    if !rivals.is_empty() {
        add("ambiguous", Value::Flag(true));
        add("alternatives", Value::text(rivals.join(",")));
    }
    if let Keying::Phase(period) = keying {
        add("subcarrier", Value::Number(period.into()));
    }
    (
        chips,
        DecodedFrame {
            frame,
            symbols,
            modulation,
        },
    )
}

/// The bits that pairs of chips are in either kind of biphase.
pub(super) fn biphase(pairs: &[[f32; 2]], modulation: Modulation) -> Vec<u8> {
    pairs
        .iter()
        .map(|[a, b]| u8::from((a != b) == (modulation == Biphase)))
        .collect()
}

/// The frame of unknown bits, with the length of what repeats in them.
pub(crate) fn frame(bits: Vec<u8>) -> Frame {
    const LONGEST_CYCLE: usize = 2048;
    let lags = 1..=bits
        .len()
        .saturating_sub(MIN_BITS * 3 / 2)
        .min(LONGEST_CYCLE);
    let cycle = lags
        .into_iter()
        .find(|&lag| bits[lag..] == bits[..bits.len() - lag]);
    let field =
        |len: usize| Field::new("cycle_bits", Value::Number(len as i64), Span::bits(0, len));
    tag_frame(
        Protocol::Raw,
        "bits",
        bits,
        cycle.map(field).into_iter().collect(),
    )
}
