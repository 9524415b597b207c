//! Spellings for the screen.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tagwire_core::text::escape;
use tagwire_core::{CaptureInfo, Severity, Time};

/// What the time columns show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Clock {
    #[default]
    Relative,
    /// The time of day, in the local zone.
    Absolute,
    /// From the frame before.
    Delta,
}

impl Clock {
    /// With `digits` of a second. The caller works out a delta.
    pub(crate) fn spell(self, time: Option<Time>, info: &CaptureInfo, digits: usize) -> String {
        let Some(time) = time else {
            return "-".into();
        };
        let date = info.unix_nanos(time).filter(|_| self == Clock::Absolute);
        match date.and_then(|nanos| Timestamp::from_nanosecond(nanos.into()).ok()) {
            Some(date) => format!("{:.digits$}", TimeZone::system().to_datetime(date).time()),
            None => format!("{:.digits$}", time.seconds()),
        }
    }
}

/// Tells severities apart without colour.
pub(crate) fn sign(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "✗",
        Severity::Warning => "!",
        Severity::Note => "i",
    }
}

/// As in `5,000,000`.
pub(crate) fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// Any text as safe lines of `width`, the later ones after `indent`.
pub(crate) fn wrap(text: &str, width: usize, indent: &str) -> Vec<String> {
    let options = textwrap::Options::new(width.max(indent.len() + 2))
        .word_splitter(textwrap::WordSplitter::NoHyphenation)
        .subsequent_indent(indent);
    textwrap::wrap(&escape(text), options)
        .into_iter()
        .map(String::from)
        .collect()
}
