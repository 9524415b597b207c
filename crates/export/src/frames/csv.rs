//! A row a frame, for spreadsheets.

use tagwire_core::text::escape;
use tagwire_core::{CaptureInfo, Frame, Wire};

use super::Layout;
use super::clock::DateFormatter;
use super::style::{nanos, push_field, push_integer, push_seconds};

const HEADING: &str = "n,time,timestamp,from,protocol,name,source,node,request,caused_by,\
    latency,status,status_text,id,raw,bits,fields,severity,findings,messages,comments\n";

const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub(super) struct Csv {
    dates: DateFormatter,
}

impl Default for Csv {
    fn default() -> Csv {
        Csv {
            dates: DateFormatter::utc(),
        }
    }
}

impl Layout for Csv {
    fn push_heading(&mut self, out: &mut String) {
        out.push_str(HEADING);
    }

    fn push(&mut self, out: &mut String, frame: &Frame, info: &CaptureInfo) {
        push_integer(out, frame.n);
        plain(out, frame.time.map(|time| time.nanos()), push_seconds);
        let date = frame.time.and_then(|time| info.unix_nanos(time));
        plain(out, date, |out, unix_nanos| {
            self.dates.push(out, unix_nanos);
            out.push('Z');
        });
        text(out, [frame.from.name()], String::push_str);
        text(out, [frame.protocol.name()], String::push_str);
        text(out, [frame.name], String::push_str);
        text(out, info.source_name(frame.source), String::push_str);
        plain(out, frame.node, push_integer);
        plain(out, frame.request, push_integer);
        plain(out, frame.caused_by, push_integer);
        plain(out, frame.latency.map(nanos), push_seconds);
        plain(out, frame.status.map(|status| status.code), push_integer);
        text(
            out,
            frame.status.map(|status| status.meaning),
            String::push_str,
        );
        text(out, frame.field("id"), |out, id| id.push_to(out));
        let is_air = matches!(frame.wire, Wire::Bits(_));
        for is_filled in [!is_air, is_air] {
            plain(out, is_filled.then_some(()), |out, ()| {
                frame.push_wire_text(out)
            });
        }
        push_lists(out, frame);
        out.push('\n');
    }
}

fn push_lists(out: &mut String, frame: &Frame) {
    let findings = || frame.findings.iter();
    list(out, " ", &frame.fields, push_field);
    text(
        out,
        frame.severity().map(|worst| worst.name()),
        String::push_str,
    );
    list(
        out,
        " ",
        findings().map(|it| it.code.name()),
        String::push_str,
    );
    list(
        out,
        " | ",
        findings().map(|it| &*it.message),
        String::push_str,
    );
    list(
        out,
        " | ",
        frame.comments.iter().map(String::as_str),
        String::push_str,
    );
}

/// `contents` as a cell that no spreadsheet runs.
pub(crate) fn cell(contents: &str) -> String {
    let mut out = String::new();
    text(&mut out, [contents], String::push_str);
    out.split_off(",".len())
}

/// A cell of digits, which needs no care.
fn plain<T>(out: &mut String, value: Option<T>, push: impl FnOnce(&mut String, T)) {
    out.push(',');
    if let Some(value) = value {
        push(out, value);
    }
}

fn text<T>(out: &mut String, value: impl IntoIterator<Item = T>, push: impl Fn(&mut String, T)) {
    list(out, "", value, push);
}

/// A cell that may hold anything.
fn list<T>(
    out: &mut String,
    separator: &str,
    items: impl IntoIterator<Item = T>,
    push: impl Fn(&mut String, T),
) {
    out.push(',');
    let start = out.len();
    for (index, item) in items.into_iter().enumerate() {
        out.push_str(if index > 0 { separator } else { "" });
        push(out, item);
    }
    let is_harmless = |byte: u8| (b' '..=b'~').contains(&byte) && !b"\",;".contains(&byte);
    if starts_formula(&out[start..]) || !out[start..].bytes().all(is_harmless) {
        let cell = out.split_off(start);
        out.extend([
            "\"",
            &escape_formula(&escape(&cell)).replace('"', "\"\""),
            "\"",
        ]);
    }
}

fn starts_formula(cell: &str) -> bool {
    let is_skipped = |character: char| character.is_whitespace() || character == '"';
    cell.trim_start_matches(is_skipped)
        .starts_with(FORMULA_STARTS)
}

/// An apostrophe makes a cell text. Where the decimal sign is a comma, spreadsheets split rows at
/// semicolons instead, so that a cell may start after any separator.
fn escape_formula(cell: &str) -> String {
    let parts = cell.split_inclusive([';', ',']);
    let guarded = parts.flat_map(|part| [if starts_formula(part) { "'" } else { "" }, part]);
    guarded.collect()
}
