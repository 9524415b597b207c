//! An object a line. It is written directly: most of it is names of ours that need no escaping,
//! and times must keep their exact digits.

use std::fmt::Write;

use tagwire_core::text::is_unsafe;
use tagwire_core::{CaptureInfo, Field, Finding, Frame, Value, Wire};

use super::Layout;
use super::clock::DateFormatter;
use super::style::{nanos, push_integer, push_seconds};

pub(super) struct Json {
    dates: DateFormatter,
}

impl Default for Json {
    fn default() -> Json {
        Json {
            dates: DateFormatter::utc(),
        }
    }
}

impl Json {
    fn push_times(&mut self, out: &mut String, frame: &Frame, info: &CaptureInfo) {
        out.push_str(",\"time\":");
        match frame.time {
            Some(time) => push_seconds(out, time.nanos()),
            None => out.push_str("null"),
        }
        match frame.time.and_then(|time| info.unix_nanos(time)) {
            Some(unix_nanos) => {
                out.push_str(",\"timestamp\":\"");
                self.dates.push(out, unix_nanos);
                out.push_str("Z\"");
            }
            None => out.push_str(",\"timestamp\":null"),
        }
    }
}

impl Layout for Json {
    fn push(&mut self, out: &mut String, frame: &Frame, info: &CaptureInfo) {
        out.push_str("{\"n\":");
        push_integer(out, frame.n);
        self.push_times(out, frame, info);
        push_word(out, ",\"from\":\"", frame.from.name());
        push_word(out, ",\"protocol\":\"", frame.protocol.name());
        out.push_str(",\"name\":");
        push_string(out, frame.name);
        push_optional_keys(out, frame, info);
        out.push_str(match frame.wire {
            Wire::Bytes(_) => ",\"raw\":\"",
            Wire::Bits(_) => ",\"bits\":\"",
        });
        frame.push_wire_text(out);
        out.push_str("\",\"fields\":{");
        push_list(out, &frame.fields, push_field);
        out.push_str("},\"findings\":[");
        push_list(out, &frame.findings, push_finding);
        if !frame.comments.is_empty() {
            out.push_str("],\"comments\":[");
            push_list(out, &frame.comments, |out, text| push_string(out, text));
        }
        out.push_str("]}\n");
    }
}

fn push_optional_keys(out: &mut String, frame: &Frame, info: &CaptureInfo) {
    if let Some(source) = info.source_name(frame.source) {
        out.push_str(",\"source\":");
        push_string(out, source);
    }
    push_count(out, ",\"node\":", frame.node.map(u64::from));
    push_count(out, ",\"request\":", frame.request);
    push_count(out, ",\"caused_by\":", frame.caused_by);
    if let Some(latency) = frame.latency {
        out.push_str(",\"latency\":");
        push_seconds(out, nanos(latency));
    }
    if let Some(status) = frame.status {
        out.push_str(",\"status\":");
        push_integer(out, status.code);
        out.push_str(",\"status_text\":");
        push_string(out, status.meaning);
    }
}

#[inline]
fn push_count(out: &mut String, key: &str, count: Option<u64>) {
    if let Some(count) = count {
        out.push_str(key);
        push_integer(out, count);
    }
}

/// `opening` ends with the quote that opens `word`, a name of ours.
#[inline]
fn push_word(out: &mut String, opening: &str, word: &str) {
    out.push_str(opening);
    out.push_str(word);
    out.push('"');
}

fn push_list<T>(out: &mut String, items: &[T], push_item: impl Fn(&mut String, &T)) {
    for (index, item) in items.iter().enumerate() {
        if index > 0 {
            out.push(',');
        }
        push_item(out, item);
    }
}

fn push_field(out: &mut String, field: &Field) {
    push_word(out, "\"", field.name);
    out.push(':');
    match &field.value {
        Value::Real(real) if !real.is_finite() => out.push_str("null"),
        Value::Number(_) | Value::Real(_) | Value::Flag(_) => field.value.push_to(out),
        Value::Word(word) => push_string(out, word),
        Value::Text(text) => push_string(out, text),
        Value::Hex(_) | Value::Hidden => {
            out.push('"');
            field.value.push_to(out);
            out.push('"');
        }
    }
}

fn push_finding(out: &mut String, finding: &Finding) {
    push_word(out, "{\"code\":\"", finding.code.name());
    push_word(out, ",\"severity\":\"", finding.severity.name());
    out.push_str(",\"message\":");
    push_string(out, &finding.message);
    out.push('}');
}

/// Escapes more than JSON demands: whatever a terminal would act on.
fn push_string(out: &mut String, text: &str) {
    let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\';
    if text.bytes().all(is_plain) {
        return push_word(out, "\"", text);
    }
    out.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' | '\r' | '\n' | '\t' => out.extend(character.escape_default()),
            _ if is_unsafe(character) => _ = write!(out, "\\u{:04x}", u32::from(character)),
            _ => out.push(character),
        }
    }
    out.push('"');
}
