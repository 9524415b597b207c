//! The numbers and words in a line of a list of durations.

use crate::lines::is_blank;

/// Words that programs print beside each duration, and that say nothing more.
const FILLERS: [&str; 14] = [
    "data", "delta", "dt", "dur", "duration", "edge", "length", "level", "pulse", "raw", "space",
    "state", "t", "width",
];

/// A number as it is written.
#[derive(Clone, Copy)]
pub(super) struct Number {
    pub(super) value: f64,
    /// The level that a sign or a word gives it.
    pub(super) is_high: Option<bool>,
    /// The microseconds in the unit that follows it.
    pub(super) unit: Option<f64>,
}

/// The microseconds in the unit that `word` names.
pub(super) fn micros_in(word: &str) -> Option<f64> {
    match word {
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(1.0),
        "ms" | "msec" | "milliseconds" => Some(1e3),
        "ns" | "nsec" | "nanoseconds" => Some(1e-3),
        _ => None,
    }
}

/// The numbers of a line, or `None` if it has anything that no list of durations has.
pub(super) fn numbers(line: &str) -> Option<Vec<Number>> {
    // A serial monitor's stamp ends in an arrow, and an array's declaration in a brace or a bracket.
    let after = |line, mark: &str| str::rsplit_once(line, mark).map_or(line, |it| it.1);
    let line = line.split('#').next()?.split("//").next()?;
    let mut rest = ["-> ", "{", "= ["].into_iter().fold(line, after);
    let (mut numbers, mut is_high) = (Vec::<Number>::new(), None);
    loop {
        rest = rest.trim_start_matches(|it| is_blank(it) || ",;:=|_\"'()[]}".contains(it));
        let Some(first) = rest.chars().next() else {
            break;
        };
        if matches!(first, '+' | '-' | '−') {
            (is_high, rest) = (Some(first == '+'), &rest[first.len_utf8()..]);
        } else if first.is_ascii_digit() {
            let (value, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
            rest = &rest[length..];
            if rest.starts_with('.') || !value.is_finite() {
                return None;
            }
            numbers.push(Number {
                value,
                is_high: is_high.take(),
                unit: None,
            });
        } else {
            let token;
            (token, rest) = rest.split_at(
                rest.find(|it: char| !it.is_alphabetic())
                    .unwrap_or(rest.len()),
            );
            match token.to_lowercase().as_str() {
                "h" | "hi" | "high" => is_high = Some(true),
                "l" | "lo" | "low" => is_high = Some(false),
                word if FILLERS.contains(&word) => {}
                word => numbers.last_mut()?.unit = Some(micros_in(word)?),
            }
        }
    }
    if let ([only], Some(_)) = (&mut numbers[..], is_high) {
        only.is_high = is_high;
    }
    Some(numbers)
}
