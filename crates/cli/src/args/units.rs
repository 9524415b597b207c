//! Quantities as people type them.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

/// Seconds, or a span with units such as `500ms`, `1h30m` or `7d`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = match text.trim().parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => parse_span(text.trim()),
    };
    duration.ok_or_else(|| "expected seconds, or a span such as 500ms, 2.5s or 1h30m".to_owned())
}

fn parse_span(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours());
    Duration::try_from(signed.ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_seconds_or_has_units() {
        for (text, millis) in [("2", 2000), ("0.25", 250), ("500ms", 500), ("2.5s", 2500)] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)));
        }
        assert_eq!(parse_duration("1d 1h30m"), Ok(Duration::from_secs(91_800)));
        for text in ["", "-1", "-1s", "nan", "1e99", "soon", "1 month"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
