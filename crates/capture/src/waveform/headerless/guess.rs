//! Tells the format of samples from their bytes, by minimum description length: in the right
//! format, a linear predictor leaves the fewest bits for each byte.

use std::collections::BTreeSet;

use super::{FORMATS, SampleFormat};
use crate::waveform::pcm::Encoding;

/// Fewer bytes hold no frame of any tag, and too little to judge.
const LEAST_BYTES: usize = 1024;

/// The values for which one predictor is fitted.
const SEGMENT: usize = 512;

/// The share of its bits, or of its errors' power, that a format must save to displace an earlier one.
const MARGIN: f64 = 0.04;
const ERROR_MARGIN: f64 = 0.4;

/// The share of a signal's variance that a predictor explains at least. Code and tables have less.
const PREDICTABLE: f64 = 0.5;

impl SampleFormat {
    /// The format in which `head` is a signal, if there is one.
    pub(crate) fn guess(head: &[u8]) -> Option<SampleFormat> {
        if head.len() < LEAST_BYTES || is_text(head) {
            return None;
        }
        let fits = Vec::from_iter(FORMATS.into_iter().filter_map(|it| Fit::of(it, head)));
        let shortest = first_best(fits.iter(), MARGIN, |it| it.bits)?;
        let width = match are_few_floats(head) {
            true => Encoding::F32.width(),
            false => shortest.format.encoding.width(),
        };
        // The wrong sign, or the wrong pairing, shows in a few large errors and not in many bits.
        let alike = fits.iter().filter(|it| it.format.encoding.width() == width);
        let best = first_best(alike, ERROR_MARGIN, |it| it.error)?;
        let encoding = best.format.encoding;
        // Other data seldom pass for floats, so even noise is recognised in those.
        if !(best.is_signal || is_float(encoding) && best.bits > 0.0) {
            return None;
        }
        let is_complex = best.format.is_complex || is_tuned_pair(&encoding.convert(head, 1));
        let has_shape = |it: &SampleFormat| (it.encoding, it.is_complex) == (encoding, is_complex);
        FORMATS.into_iter().find(has_shape).or(Some(best.format))
    }
}

/// The fit of the least cost, or an earlier one that is within `margin` of it.
fn first_best<'a>(
    fits: impl Iterator<Item = &'a Fit>,
    margin: f64,
    cost: fn(&Fit) -> f64,
) -> Option<&'a Fit> {
    fits.reduce(|best, next| {
        if cost(next) < cost(best) * (1.0 - margin) {
            next
        } else {
            best
        }
    })
}

fn is_text(head: &[u8]) -> bool {
    let is_plain = |it: &char| {
        !it.is_control() && *it != char::REPLACEMENT_CHARACTER || it.is_ascii_whitespace()
    };
    let text = String::from_utf8_lossy(head);
    let plain = text.chars().filter(is_plain).count();
    text.contains(['\n', '\r', ' ', ',']) && plain * 20 >= text.chars().count() * 19
}

fn is_float(encoding: Encoding) -> bool {
    matches!(encoding, Encoding::F32 | Encoding::F64)
}

/// How well a format fits.
struct Fit {
    format: SampleFormat,
    /// What it takes to store the prediction errors, for each byte of the file.
    bits: f64,
    /// The energy of those errors.
    error: f64,
    /// True if most of the file's loud segments are predictable.
    is_signal: bool,
}

impl Fit {
    fn of(format: SampleFormat, head: &[u8]) -> Option<Fit> {
        let encoding = format.encoding;
        if is_float(encoding) && !are_floats(encoding, head) {
            return None;
        }
        let values = Vec::from_iter(encoding.convert(head, 1).into_iter().map(f64::from));
        // An error is counted as its number of binary digits, and then those digits.
        let mut lengths = [0_usize; 65];
        let (mut error, mut powers) = (0.0, Vec::new());
        for segment in values.chunks(SEGMENT).filter(|it| it.len() >= SEGMENT / 4) {
            let predict = if format.is_complex {
                predict_complex
            } else {
                predict_real
            };
            let errors = predict(segment).1;
            error += dot(&errors, &errors);
            // A fitted predictor smears the steps of a signal that has no noise.
            let lag = 1 + usize::from(format.is_complex);
            let steps = (2..segment.len()).map(|at| segment[at] - segment[at - lag]);
            let digits = |errors: &mut dyn Iterator<Item = f64>| -> Vec<u32> {
                let length = |(error, value): (f64, &f64)| {
                    let steps = (error.abs() / resolution(encoding, *value)).round() as u64;
                    u64::BITS - steps.leading_zeros()
                };
                errors.zip(&segment[2..]).map(length).collect()
            };
            let both = [digits(&mut errors.iter().copied()), digits(&mut { steps })];
            let shorter = both.iter().min_by_key(|it| it.iter().sum::<u32>())?;
            shorter.iter().for_each(|it| lengths[*it as usize] += 1);
            let (centred, errors) = predict(&without_spikes(segment));
            powers.push((power(&centred), power(&errors)));
        }
        let count = lengths.iter().sum::<usize>() as f64;
        let bits = |(length, times): (usize, &usize)| match *times as f64 / count {
            share if share > 0.0 => share * (length as f64 - share.log2()),
            _ => 0.0,
        };
        let loudest = powers.iter().map(|it| it.0).reduce(f64::max)?;
        powers.retain(|(all, _)| *all > loudest / 10.0);
        let is_predictable = |(all, left): &&(f64, f64)| *left < all * (1.0 - PREDICTABLE);
        let predictable = powers.iter().filter(is_predictable).count();
        Some(Fit {
            format,
            bits: lengths.iter().enumerate().map(bits).sum::<f64>() / encoding.width() as f64,
            error,
            is_signal: predictable >= 2 && predictable * 4 >= powers.len() * 3,
        })
    }
}

/// True if nearly all of `head` is zero, or numbers of a size that a recorder gives.
fn are_floats(encoding: Encoding, head: &[u8]) -> bool {
    let values = encoding.convert(head, 1);
    let is_odd = |(bytes, value): &(&[u8], &f32)| {
        !(1e-12..1e10).contains(&value.abs()) && bytes[..bytes.len() - 1].iter().any(|it| *it != 0)
    };
    let words = head.chunks_exact(encoding.width()).zip(&values);
    let numbers = values.iter().filter(|value| **value != 0.0).count();
    words.filter(is_odd).count() * 100 < numbers
}

/// True for floats that take few values, as those made from bytes do. Their low bytes are so
/// regular that they fit a format of whole numbers better.
fn are_few_floats(head: &[u8]) -> bool {
    let words = head.as_chunks::<4>().0;
    let distinct = BTreeSet::from_iter(words).len();
    // In whole numbers the second byte is like the fourth, and in doubles every other word is 0.
    let exponents = BTreeSet::from_iter(words.iter().map(|it| it[3]).filter(|it| *it != 0));
    let alike = words.iter().filter(|it| exponents.contains(&it[1])).count();
    let is_double = words.iter().step_by(2).all(|it| *it == [0; 4]);
    let is_scaled = |word: &[u8; 4]| match f32::from_le_bytes(*word).abs() {
        ..=2.0 => true,
        size => size <= 256.0 && size.fract() == 0.0,
    };
    distinct <= 256
        && alike * 2 < words.len()
        && !is_double
        && words.iter().all(is_scaled)
        && are_floats(Encoding::F32, head)
}

/// The step from `value` to the next that `encoding` can hold.
fn resolution(encoding: Encoding, value: f64) -> f64 {
    match encoding {
        Encoding::F32 => value.abs().max(1e-12) * f64::from(f32::EPSILON),
        Encoding::F64 => value.abs().max(1e-12) * f64::EPSILON,
        _ => 2.0 / 256_f64.powi(encoding.width() as i32),
    }
}

/// `values` with the highest and the lowest twentieth clipped. A PSK tag's phase flips ring far
/// louder than its subcarrier.
fn without_spikes(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let tail = values.len() / 20;
    let (low, high) = (sorted[tail], sorted[values.len() - 1 - tail]);
    values.iter().map(|it| it.clamp(low, high)).collect()
}

fn power(values: &[f64]) -> f64 {
    dot(values, values) / values.len() as f64
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `values` without the mean of each of its interleaved channels.
fn centred(values: &[f64], channels: usize) -> Vec<f64> {
    let mean = |channel: usize| {
        let own = values[channel..].iter().step_by(channels);
        own.clone().sum::<f64>() / own.count() as f64
    };
    let means: Vec<f64> = (0..channels).map(mean).collect();
    let pairs = values.iter().zip(means.iter().cycle());
    pairs.map(|(value, mean)| value - mean).collect()
}

/// What is left of `wanted` after a least-squares fit of `a` and `b`.
fn residuals(wanted: &[f64], a: &[f64], b: &[f64]) -> Vec<f64> {
    // The small addition keeps the equations solvable where `a` and `b` are alike.
    let ridge = 1e-9 * dot(wanted, wanted) + f64::MIN_POSITIVE.sqrt();
    let (aa, bb, ab) = (dot(a, a) + ridge, dot(b, b) + ridge, dot(a, b));
    let (wa, wb, determinant) = (dot(wanted, a), dot(wanted, b), aa * bb - ab * ab);
    let (of_a, of_b) = (
        (wa * bb - wb * ab) / determinant,
        (wb * aa - wa * ab) / determinant,
    );
    let rows = wanted.iter().zip(a).zip(b);
    rows.map(|((wanted, a), b)| wanted - of_a * a - of_b * b)
        .collect()
}

/// The centred values, and the errors of predicting each from the two before, which suits an
/// envelope or a carrier.
fn predict_real(values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let values = centred(values, 1);
    let last = values.len() - 1;
    let errors = residuals(&values[2..], &values[1..last], &values[..last - 1]);
    (values, errors)
}

/// Likewise, for predicting each pair by turning the pair before, which suits a carrier off tune.
fn predict_complex(values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let values = &values[..values.len() / 2 * 2];
    let before = &values[..values.len() - 2];
    let turned = before.as_chunks().0.iter().flat_map(|[i, q]| [-q, *i]);
    let errors = residuals(&values[2..], before, &turned.collect::<Vec<f64>>());
    (centred(values, 2), errors)
}

/// True if even and odd values differ steadily, as I and Q do of a carrier that is nearly in tune.
/// A subcarrier at half the sample rate differs likewise, but flips.
fn is_tuned_pair(values: &[f32]) -> bool {
    let pairs = values.as_chunks().0.iter();
    let differences: Vec<f64> = pairs.map(|[i, q]| f64::from(i - q)).collect();
    let changes: Vec<f64> = differences.windows(2).map(|it| it[1] - it[0]).collect();
    let level = power(&differences);
    let flips = differences
        .windows(3)
        .filter(|it| it[0] * it[2] < -level / 4.0);
    level > 4.0 * power(&changes) && flips.count() * 500 < differences.len()
}
