//! A parsed expression, and its evaluation for a frame.

use std::time::Duration;

use super::compare::{Comparison, Operator};
use super::vocabulary::{FrameKey, Key};
use crate::{CaptureInfo, Finding, Frame, Severity, Time, Value, Wire};

#[derive(Clone, Debug)]
pub(super) enum Expression {
    Any(Vec<Expression>),
    All(Vec<Expression>),
    Not(Box<Expression>),
    /// Without a comparison, it asks whether the frame has the key at all.
    Test(Key, Option<Comparison>),
    /// Severities are compared by rank, not by name.
    Severity(Comparison, Severity),
}

impl Expression {
    pub(super) fn evaluate(&self, frame: &Frame, info: &CaptureInfo) -> bool {
        match self {
            Expression::Any(parts) => parts.iter().any(|part| part.evaluate(frame, info)),
            Expression::All(parts) => parts.iter().all(|part| part.evaluate(frame, info)),
            Expression::Not(inner) => !inner.evaluate(frame, info),
            Expression::Test(Key::Frame(key), comparison) => {
                test_key(*key, comparison.as_ref(), frame, info)
            }
            Expression::Test(Key::Field(name), comparison) => {
                test(frame.field(name), comparison.as_ref(), Comparison::of_value)
            }
            Expression::Test(Key::Slice(slice), comparison) => {
                let bytes = (slice.within(frame.bytes().len()))
                    .filter(|places| !places.clone().any(|place| frame.is_masked_at(place)))
                    .map(|places| Value::hex(&frame.bytes()[places]));
                test(&bytes, comparison.as_ref(), Comparison::of_value)
            }
            Expression::Severity(comparison, level) => {
                let passes = |comparison: &Comparison, finding: &Finding| {
                    comparison.accepts(Some(finding.severity.cmp(level)))
                };
                test(&frame.findings, Some(comparison), passes)
            }
        }
    }
}

/// What a frame lacks passes no test. Of several values, `!=` must hold for all, and any other
/// operator for one.
fn test<T>(
    values: impl IntoIterator<Item = T>,
    comparison: Option<&Comparison>,
    passes: impl Fn(&Comparison, T) -> bool,
) -> bool {
    let mut values = values.into_iter().peekable();
    match comparison {
        _ if values.peek().is_none() => false,
        None => true,
        Some(comparison) if comparison.operator == Operator::NotEqual => {
            values.all(|value| passes(comparison, value))
        }
        Some(comparison) => values.any(|value| passes(comparison, value)),
    }
}

fn test_key(key: FrameKey, with: Option<&Comparison>, frame: &Frame, info: &CaptureInfo) -> bool {
    let number = |value: Option<f64>| test(value, with, Comparison::of_number);
    let count = |value: Option<u64>| number(value.map(|count| count as f64));
    let seconds = |value: Option<Duration>| number(value.map(|it| it.as_nanos() as f64 / 1e9));
    let text = |value: Option<&str>| test(value, with, Comparison::of_text);
    match key {
        FrameKey::N => count(Some(frame.n)),
        FrameKey::Time => number(frame.time.map(Time::seconds)),
        FrameKey::Gap => seconds(frame.gap),
        FrameKey::From => text(Some(frame.from.name())),
        FrameKey::Protocol => text(Some(frame.protocol.name())),
        FrameKey::Name => text(Some(frame.name)),
        FrameKey::Source => text(info.source_name(frame.source)),
        FrameKey::Node => number(frame.node.map(f64::from)),
        FrameKey::Request => count(frame.request),
        FrameKey::CausedBy => count(frame.caused_by),
        FrameKey::Latency => seconds(frame.latency),
        FrameKey::Status => number(frame.status.map(|status| f64::from(status.code))),
        FrameKey::StatusText => text(frame.status.map(|status| status.meaning)),
        FrameKey::Raw => {
            let bytes = Some(frame.bytes()).filter(|bytes| !bytes.is_empty());
            // A wiped byte is a zero that was never on the line.
            match frame.masked && !frame.secret.is_empty() {
                true => text(bytes.map(|_| frame.wire_text()).as_deref()),
                false => test(bytes, with, Comparison::of_bytes),
            }
        }
        FrameKey::Bits => matches!(frame.wire, Wire::Bits(_)) && text(Some(&frame.wire_text())),
        FrameKey::Finding | FrameKey::Severity => {
            let codes = frame.findings.iter().map(|finding| finding.code.name());
            test(codes, with, Comparison::of_text)
        }
        FrameKey::Comment => {
            let comments = frame.comments.iter().map(String::as_str);
            test(comments, with, Comparison::of_text)
        }
    }
}
