//! Formats times, counts and paragraphs for the screen.

use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};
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
    pub(crate) fn format(self, time: Option<Time>, info: &CaptureInfo, digits: usize) -> String {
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

/// The seconds from the capture's start to a local time of day such as `3:12` or `03:12:30.5`,
/// the first time that it comes from the minute of `first` on.
pub(crate) fn seconds_at(text: &str, info: &CaptureInfo, first: Time) -> Result<f64, &'static str> {
    let padding = if text.find(':') == Some(1) { "0" } else { "" };
    let wanted: civil::Time = format!("{padding}{text}")
        .parse()
        .map_err(|_| "expected a time of day such as 03:12 or 03:12:30")?;
    let nanos = info
        .unix_nanos(first)
        .ok_or("the capture has no date; give seconds, such as 12.5s")?;
    let wait = || {
        let start = Timestamp::from_nanosecond(nanos.into())?.to_zoned(TimeZone::system());
        let today = start.with().time(wanted).build()?;
        let is_past = start.duration_since(&today).as_secs() >= 60;
        let moment = if is_past { today.tomorrow()? } else { today };
        Ok::<_, jiff::Error>(moment.duration_since(&start).as_secs_f64())
    };
    wait()
        .map(|wait| first.seconds() + wait)
        .map_err(|_| "that is outside the calendar")
}

/// A symbol that tells severities apart without colour.
pub(crate) fn severity_symbol(severity: Severity) -> &'static str {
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
