//! EM4x50 (Titan): Manchester words, each after a listen window, and the first after two.

use tagwire_core::{Field, Protocol, Span, Value};

use super::evidence::Code;
use super::{Reading, hex_of, remark, tag_frame};
use crate::Modulation;
use crate::bits::{EM_WORD_BITS, from_em_word, to_em_word};
use crate::dsp::stats::{Eye, dot, mean_of};

/// The listen window's half bits. Only its first bit has an edge in the middle.
const WINDOW_CHIPS: [u8; 10] = [1, 0, 1, 1, 1, 1, 0, 0, 1, 1];
const WINDOW: usize = WINDOW_CHIPS.len() / 2;
const SLOT: usize = WINDOW + EM_WORD_BITS;

const CODE: Code = Code {
    layout: b"cccccccccccccccccccccccccccccccccccccccccccc0",
    holds: |bits| from_em_word(bits).is_some(),
    most_doubt: 1.5,
};

/// The words among `symbols`. If they are too weak, the tag's rounds are added up.
pub(crate) fn read(symbols: &[f32]) -> Vec<Reading> {
    let alone = read_words(symbols, 1);
    if alone.len() + 2 >= symbols.len() / SLOT {
        return alone;
    }
    match add_rounds(symbols).map(|(sums, rounds)| read_words(&sums, rounds)) {
        Some(combined) if combined.len() > alone.len() => combined,
        _ => alone,
    }
}

/// Each symbol with the same symbol of every other round added, if all rounds are alike.
fn add_rounds(symbols: &[f32]) -> Option<(Vec<f32>, usize)> {
    let likeness = |lag: usize| dot(symbols, &symbols[lag..]) / (symbols.len() - lag) as f32;
    let lags = (SLOT + WINDOW..=symbols.len() / 2).step_by(SLOT);
    let best = lags.clone().map(likeness).fold(0.0, f32::max);
    let round = lags.into_iter().find(|&lag| likeness(lag) > 0.9 * best)?;
    let mut sums = vec![0.0; round];
    for repeat in symbols.chunks(round) {
        sums.iter_mut()
            .zip(repeat)
            .for_each(|(sum, symbol)| *sum += symbol);
    }
    let mean = |at: usize| sums[at % round] / (symbols.len() - at % round).div_ceil(round) as f32;
    let means: Vec<f32> = (0..symbols.len()).map(mean).collect();
    // A word that changed, or a tag that left, must not be painted over.
    let is_alike = |(heard, mean): (&[f32], &[f32])| {
        let eye = Eye::of(heard);
        let opposed = heard
            .iter()
            .zip(mean)
            .filter(|&(&heard, mean)| eye.odds(heard) * mean.signum() < -7.0);
        opposed.count() < 3 && dot(heard, mean) > 0.5 * dot(mean, mean)
    };
    let are_alike = symbols
        .chunks_exact(SLOT)
        .zip(means.chunks(SLOT))
        .all(is_alike);
    are_alike.then_some((means, symbols.len() / round))
}

fn read_words(symbols: &[f32], rounds: usize) -> Vec<Reading> {
    let starts = WINDOW..(symbols.len() + 1).saturating_sub(EM_WORD_BITS);
    let words: Vec<Reading> = starts
        .filter_map(|start| read_word(symbols, start, rounds))
        .collect();
    // One word's checks are weak, so it needs a neighbour or the window after it.
    let is_framed = |word: &Reading| {
        let start = word.symbols.start;
        let follows =
            |other: &Reading| [SLOT, SLOT + WINDOW].contains(&other.symbols.start.abs_diff(start));
        words.iter().any(follows) || is_window_like(symbols, start + EM_WORD_BITS, start - WINDOW)
    };
    let framed: Vec<bool> = words.iter().map(is_framed).collect();
    let words = words
        .into_iter()
        .zip(framed)
        .filter_map(|(word, is_framed)| is_framed.then_some(word));
    let words: Vec<Reading> = words.collect();
    // Any even tone with a pause before it is a word of zeros.
    let is_blank = |word: &Reading| word.frame.field("data") == Some(&hex_of(0, 4));
    if words.len() < 4 && words.iter().all(is_blank) {
        Vec::new()
    } else {
        words
    }
}

/// Whether the symbols at `start` are nearly those of the listen window at `known`.
fn is_window_like(symbols: &[f32], start: usize, known: usize) -> bool {
    let amplitude = mean_of(&symbols[known + WINDOW..known + SLOT], f32::abs);
    let pairs = symbols
        .get(start..start + WINDOW)
        .map(|window| window.iter().zip(&symbols[known..]));
    pairs.is_some_and(|pairs| {
        pairs.map(|(a, b)| (a - b).powi(2)).sum::<f32>() < (0.7 * amplitude).powi(2)
    })
}

/// Whether the listen window that starts at `start` lacks the edges that data would have.
fn is_window(symbols: &[f32], start: usize, amplitude: f32) -> bool {
    mean_of(&symbols[start + 1..start + WINDOW], f32::abs) < 0.6 * amplitude
}

fn read_word(symbols: &[f32], start: usize, rounds: usize) -> Option<Reading> {
    let heard = &symbols[start..start + EM_WORD_BITS];
    if !is_window(symbols, start - WINDOW, mean_of(heard, f32::abs)) {
        return None;
    }
    let eye = Some(Eye::of(heard)).filter(|eye| eye.opening() > 2.5)?;
    // The stop bit is a 0, which shows the polarity.
    let sense = -heard[EM_WORD_BITS - 1].signum();
    let odds: Vec<f32> = heard
        .iter()
        .map(|&symbol| sense * eye.odds(symbol))
        .collect();
    let bits = CODE.decide(&odds, 1.0)?.bits;
    let word = hex_of(from_em_word(&bits)?.into(), 4);
    let mut fields = vec![Field::new("data", word, Span::bits(0, 36))];
    if start >= 2 * WINDOW && is_window(symbols, start - 2 * WINDOW, eye.amplitude) {
        fields.push(Field::new("first", Value::Flag(true), Span::NONE));
    }
    fields.push(remark("repeats", Value::Number(rounds as i64)));
    let frame = tag_frame(Protocol::Em4x50, "word", bits, fields);
    Some(Reading {
        frame,
        symbols: start..start + EM_WORD_BITS,
        modulation: Modulation::Manchester,
    })
}

/// The half bits of one round of the words in `data`, of which a tag has up to 34.
pub(crate) fn emit(data: &[u8]) -> Option<Vec<u8>> {
    let (words @ [_, ..], []) = data.as_chunks() else {
        return None;
    };
    let mut chips = WINDOW_CHIPS.to_vec();
    for &word in words {
        chips.extend(WINDOW_CHIPS);
        chips.extend(
            to_em_word(u32::from_be_bytes(word))
                .into_iter()
                .flat_map(|bit| [1 - bit, bit]),
        );
    }
    (words.len() <= 34).then_some(chips)
}
