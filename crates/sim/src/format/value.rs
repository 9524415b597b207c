//! Values of a scenario that check their own range while they are read.

use std::time::Duration;

use serde::Deserialize;
use tagwire_core::Time;
use tagwire_core::text::parse_hex;
use tagwire_spec::{Description, reader_named, reader_names};

/// A year, which leaves room for any sum of times.
const MAX_SECONDS: f64 = 366.0 * 86_400.0;

/// A time in seconds.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Seconds(pub(crate) Duration);

impl TryFrom<f64> for Seconds {
    type Error = &'static str;

    fn try_from(seconds: f64) -> Result<Seconds, Self::Error> {
        let fits = (0.0..=MAX_SECONDS).contains(&seconds);
        fits.then(|| Seconds(Duration::from_secs_f64(seconds)))
            .ok_or("expected seconds, from 0 to a year")
    }
}

/// A probability.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Rate(pub(crate) f64);

impl TryFrom<f64> for Rate {
    type Error = &'static str;

    fn try_from(rate: f64) -> Result<Rate, Self::Error> {
        let fits = (0.0..=1.0).contains(&rate);
        fits.then_some(Rate(rate))
            .ok_or("expected a probability, from 0 to 1")
    }
}

/// A page of a tag, or a secret of a reader.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Word(pub(crate) [u8; 4]);

impl TryFrom<String> for Word {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Word, Self::Error> {
        let bytes = parse_hex(&text).and_then(|bytes| bytes.try_into().ok());
        bytes.map(Word).ok_or("expected 8 hex digits")
    }
}

/// A serial protocol, by its name.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ProtocolName(pub(crate) &'static Description);

impl TryFrom<String> for ProtocolName {
    type Error = String;

    fn try_from(name: String) -> Result<ProtocolName, String> {
        let description = reader_named(&name.to_lowercase());
        let expected = || format!("expected one of {}", reader_names().join(", "));
        description.map(ProtocolName).ok_or_else(expected)
    }
}

/// When a tag is in the field, or a fault is at work.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Window {
    pub(crate) from: Seconds,
    pub(crate) until: Option<Seconds>,
    pub(crate) every: Option<Seconds>,
}

impl Window {
    /// Which of its repeats `now` lies in, if any.
    pub(crate) fn visit(&self, now: Time) -> Option<u128> {
        let open = now.since(Time::ZERO).checked_sub(self.from.0)?.as_nanos();
        let period = self.every.map_or(u128::MAX, |every| every.0.as_nanos());
        let length = self.until.map(|until| until.0.saturating_sub(self.from.0));
        let inside = length.is_none_or(|length| open % period < length.as_nanos());
        inside.then_some(open / period)
    }

    /// The key that is wrong, and why.
    pub(crate) fn problem(&self) -> Option<(&'static str, &'static str)> {
        match (self.until, self.every) {
            (Some(until), _) if until.0 <= self.from.0 => {
                Some(("until", "expected a time after `from`"))
            }
            (None, Some(_)) => Some(("every", "needs `until`, which ends the first repeat")),
            (Some(until), Some(every)) if every.0 <= until.0 - self.from.0 => Some((
                "every",
                "expected more than the time from `from` to `until`",
            )),
            _ => None,
        }
    }
}
