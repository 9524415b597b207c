//! Small spellings that the formats share. They avoid `fmt`, which would be most of the run time.

use std::time::Duration;

use tagwire_core::text::{escape, is_unsafe};
use tagwire_core::{Field, Finding, Sender, Severity, Status, Value};

pub(super) const NANOS_PER_SECOND: u64 = 1_000_000_000;

pub(super) fn push_integer(out: &mut String, number: impl itoa::Integer) {
    out.push_str(itoa::Buffer::new().format(number));
}

pub(super) fn push_spaces(out: &mut String, count: usize) {
    const SPACES: &str = "                                                                ";
    out.push_str(&SPACES[..count.min(SPACES.len())]);
}

pub(super) fn push_left(out: &mut String, text: &str, width: usize) {
    out.push_str(text);
    push_spaces(out, width.saturating_sub(text.len()));
}

pub(super) fn push_right(out: &mut String, text: &str, width: usize) {
    push_spaces(out, width.saturating_sub(text.len()));
    out.push_str(text);
}

/// A point and the first `digits` digits of `nanos`, a part of a second.
pub(super) fn push_fraction(out: &mut String, nanos: u64, digits: usize) {
    out.push('.');
    out.push_str(&itoa::Buffer::new().format(NANOS_PER_SECOND + nanos)[1..=digits]);
}

/// Seconds, exact and without trailing zeros, as in `0.0312` or `2.0`.
pub(super) fn push_seconds(out: &mut String, nanos: i64) {
    if nanos < 0 {
        out.push('-');
    }
    push_integer(out, nanos.unsigned_abs() / NANOS_PER_SECOND);
    push_fraction(out, nanos.unsigned_abs() % NANOS_PER_SECOND, 9);
    let needed = out.trim_end_matches('0');
    out.truncate(needed.len() + usize::from(needed.ends_with('.')));
}

pub(super) fn nanos(wait: Duration) -> i64 {
    i64::try_from(wait.as_nanos()).unwrap_or(i64::MAX)
}

/// As in `30.2 ms`, right-aligned.
pub(super) fn push_latency(out: &mut String, latency: Duration, width: usize) {
    let tenths = (nanos(latency).unsigned_abs() + 50_000) / 100_000;
    let mut whole = itoa::Buffer::new();
    push_right(out, whole.format(tenths / 10), width.saturating_sub(5));
    out.push('.');
    out.push(char::from(b'0' + (tenths % 10) as u8));
    out.push_str(" ms");
}

/// Text is quoted where its ends would not show, and never carries a control code.
pub(super) fn push_value(out: &mut String, value: &Value) {
    let needs_quotes = |next: char| next.is_whitespace() || next == '"' || is_unsafe(next);
    match value {
        Value::Text(text) if text.is_empty() || text.contains(needs_quotes) => {
            out.push('"');
            out.push_str(&escape(text).replace('"', "\\\""));
            out.push('"');
        }
        other => other.push_to(out),
    }
}

/// As in `page=4`.
pub(super) fn push_field(out: &mut String, field: &Field) {
    out.push_str(field.name);
    out.push('=');
    push_value(out, &field.value);
}

/// A terminal's own palette, which suits its background.
#[derive(Clone, Copy)]
pub(super) struct Ink(&'static str);

impl Ink {
    pub(super) const FAINT: Ink = Ink("\x1b[2m");
    pub(super) const STRONG: Ink = Ink("\x1b[1m");
    const RED: Ink = Ink("\x1b[31m");
    const GREEN: Ink = Ink("\x1b[32m");
    const YELLOW: Ink = Ink("\x1b[33m");
    const BLUE: Ink = Ink("\x1b[34m");
    const MAGENTA: Ink = Ink("\x1b[35m");
    const CYAN: Ink = Ink("\x1b[36m");

    pub(super) fn of_sender(sender: Sender) -> Ink {
        match sender {
            Sender::Host => Ink::CYAN,
            Sender::Reader => Ink::GREEN,
            Sender::Tag => Ink::MAGENTA,
            Sender::Unknown => Ink::FAINT,
        }
    }
}

/// Colours text, or leaves it plain.
#[derive(Clone, Copy)]
pub(super) struct Paint {
    colour: bool,
}

impl Paint {
    pub(super) fn new(colour: bool) -> Paint {
        Paint { colour }
    }

    pub(super) fn with(self, ink: Ink, out: &mut String, push: impl FnOnce(&mut String)) {
        if self.colour {
            out.push_str(ink.0);
        }
        push(out);
        if self.colour {
            out.push_str("\x1b[0m");
        }
    }

    /// As in `ok` or `no tag (-3)`.
    pub(super) fn push_status(self, out: &mut String, status: Status) {
        if status.code == 0 {
            return self.with(Ink::GREEN, out, |out| out.push_str(status.meaning));
        }
        self.with(Ink::YELLOW, out, |out| {
            out.push_str(status.meaning);
            out.push_str(" (");
            push_integer(out, status.code);
            out.push(')');
        });
    }

    /// As in `[error no-reply: ...]`.
    pub(super) fn push_finding(self, out: &mut String, finding: &Finding) {
        let ink = match finding.severity {
            Severity::Note => Ink::BLUE,
            Severity::Warning => Ink::YELLOW,
            Severity::Error => Ink::RED,
        };
        self.with(ink, out, |out| {
            let (severity, code) = (finding.severity.name(), finding.code.name());
            out.extend([
                "[",
                severity,
                " ",
                code,
                ": ",
                &escape(&finding.message),
                "]",
            ]);
        });
    }

    pub(super) fn push_comment(self, out: &mut String, comment: &str) {
        self.with(Ink::STRONG, out, |out| out.extend(["# ", &escape(comment)]));
    }
}
