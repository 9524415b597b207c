//! Decides whether a regular line is a known protocol that was misread. Its bytes may then hold secrets.

use std::collections::HashSet;
use std::sync::LazyLock;

use tagwire_core::Frame;

use super::traffic::TrafficModel;
use super::uart::{Mismatch, UartParameters, receive};
use super::{PAUSE, SAMPLE, Symbol, guesses, rate_pairs};
use crate::Regularity;

/// How many of a protocol's most frequent frames are looked for.
const COMMON_FRAMES: usize = 16;
/// Below this ratio of the rates, [`Regularity::is_oversampled`] shows the mismatch.
const OVERSAMPLED: f64 = 0.6;

/// True if `messages` are a known protocol's at a wrong rate or polarity.
///
/// Guessing takes a hundred times as long as the rest of detection, so it needs a cheaper sign first.
pub(crate) fn is_misread(messages: &[Frame], regularity: Regularity) -> bool {
    if regularity.is_text {
        return false;
    }
    let symbols = |it: &Frame| Vec::from_iter(it.bytes().iter().map(|byte| Symbol::from(*byte)));
    let bursts = messages.iter().map(symbols).filter(|it| !it.is_empty());
    let sample = bursts.flat_map(|it| it.into_iter().chain([PAUSE]));
    let sample: Vec<Symbol> = sample.take(SAMPLE).collect();
    (regularity.is_oversampled || has_common_frame(&sample))
        && (guesses(&sample, None).first()).is_some_and(|it| it.is_mismatch())
}

/// Whether `sample` repeats what a frequent frame of a protocol with secrets is misread as.
fn has_common_frame(sample: &[Symbol]) -> bool {
    static MISREADINGS: LazyLock<Vec<Vec<Symbol>>> = LazyLock::new(misreadings);
    let mut once = HashSet::new();
    let repeated = sample.windows(3).filter(|it| !once.insert(*it));
    let seen: HashSet<&[Symbol]> = repeated.collect();
    (MISREADINGS.iter()).any(|frame| frame.windows(3).all(|it| seen.contains(it)))
}

fn misreadings() -> Vec<Vec<Symbol>> {
    let mut all = Vec::new();
    for traffic in TrafficModel::with_secrets() {
        let frames = traffic.most_frequent(COMMON_FRAMES);
        let pairs = rate_pairs(traffic.rates, None).into_iter();
        let ratios = pairs.map(|(line, recorded)| f64::from(line) / f64::from(recorded));
        for ratio in ratios.filter(|it| *it > OVERSAMPLED) {
            for is_inverted in [true, false].into_iter().filter(|it| *it || ratio != 1.0) {
                let mismatch = Mismatch { ratio, is_inverted };
                for frame in &frames {
                    let read = |parameters| misread(frame, mismatch, parameters);
                    all.extend(UartParameters::ALL.into_iter().filter_map(read));
                }
            }
        }
    }
    all
}

/// At least three symbols that tell `frame`, unless too little is left of it.
fn misread(frame: &[u8], mismatch: Mismatch, parameters: UartParameters) -> Option<Vec<Symbol>> {
    let mut read = Vec::new();
    receive(frame, mismatch, parameters, |byte| read.push(byte.into()));
    match read[..] {
        [] | [_] => None,
        [_, _] => Some([&[PAUSE], &read[..], &[PAUSE]].concat()),
        _ => Some(read),
    }
}
