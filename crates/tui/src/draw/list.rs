//! The list of frames.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Span;
use tagwire_core::{Field, Frame, Sender, Severity, StatusClass, Time, format};
use tagwire_doctor::format::duration;

use super::paint::*;
use crate::feed::Kind;
use crate::rows::{FilterScan, Gap, Row, Way};
use crate::state::layout::inside;
use crate::state::tables::commands;
use crate::state::{Monitor, Pane};
use crate::text::{Clock, grouped, severity_symbol};

/// The widths of the columns. They go by the whole capture, so that scrolling moves none.
struct Columns {
    number: usize,
    /// 0 where there is no room for it.
    time: usize,
    /// The digits of a second.
    digits: usize,
    /// True if the arrows run in two lanes, one for each link.
    has_lanes: bool,
    name: usize,
    /// 0 where there is no room for it, or nothing to put in it.
    latency: usize,
}

const FROM_WIDTH: usize = 8;

impl Columns {
    fn new(monitor: &Monitor, width: usize) -> Columns {
        let (capture, statistics) = (&monitor.capture, &monitor.capture.report().statistics);
        let has_lanes = capture.has_both_links();
        let digits = if capture.has_air() && width >= 100 {
            6
        } else {
            3
        };
        let clock = if monitor.clock == Clock::Delta {
            Clock::Relative
        } else {
            monitor.clock
        };
        let width_at = |time| monitor.format_time(clock, time, digits).len();
        let time = width_at(statistics.first).max(width_at(statistics.last));
        let families = capture.report().protocols.iter().filter(|it| it.is_air());
        let family = families.map(|it| it.name().len() + 1).max().unwrap_or(0);
        let names = commands(capture.report())
            .map(|(name, is_air, _)| name.len() + if is_air { family } else { 0 });
        let has_latency = commands(capture.report()).any(|(_, _, tally)| tally.replies > 0)
            && statistics.last.is_some();
        Columns {
            number: capture.numbers().end.to_string().len().max(3),
            time: if width >= 50 { time.max(digits + 3) } else { 0 },
            digits,
            has_lanes,
            name: names
                .max()
                .unwrap_or(0)
                .max(family + 4)
                .min(width / 4)
                .max(10),
            latency: if has_latency && width >= if has_lanes { 90 } else { 70 } {
                8
            } else {
                0
            },
        }
    }

    fn heading(&self, clock: Clock) -> String {
        let Columns {
            number,
            time,
            name,
            latency,
            ..
        } = *self;
        let (lanes, when) = (
            if self.has_lanes { "line air " } else { "" },
            if clock == Clock::Delta {
                "delta"
            } else {
                "time"
            },
        );
        let waited = if latency > 0 { "latency" } else { "" };
        let from = if self.has_lanes {
            FROM_WIDTH - 2
        } else {
            FROM_WIDTH
        };
        format!(
            "  {:>number$} {when:>time$.time$}  {lanes}{:from$} {:name$} {waited:>latency$} contents",
            "#", "from", "name"
        )
    }
}

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let (list, Some(selected)) = (inside(area), monitor.selected()) else {
        return put_prose(buffer, inside(area), &why_empty(monitor));
    };
    let columns = Columns::new(monitor, area.width.into());
    if list != area {
        put(buffer, area, [span(columns.heading(monitor.clock), FAINT)]);
        buffer.set_style(line_of(area, 0), FAINT.underlined());
    }
    let rows: Vec<Row> = monitor.visible_rows().take(list.height.into()).collect();
    let related: Vec<u64> = monitor
        .capture
        .related_to(&selected)
        .iter()
        .map(|frame| frame.n)
        .collect();
    let text = Rect {
        width: list.width.saturating_sub(1).max(1),
        ..list
    };
    for (y, &row) in rows.iter().enumerate() {
        let Some(frame) = monitor.frame(monitor.rows.representative(row)) else {
            continue;
        };
        let (line, is_chosen) = (line_of(text, y), row.holds(selected.n));
        let gap = monitor.rows.gaps.get(&frame.n).copied();
        let mut spans = vec![badge(&frame, gap), span(bracket(row, &related), ACCENT)];
        spans.extend(start(monitor, &columns, row, &frame));
        spans.extend(gap.map(|gap| silence(gap, &frame)));
        push_contents(&mut spans, &frame);
        put(buffer, line, spans);
        let is_match = |search: &FilterScan| {
            let next = Way::Forward.next_in(&search.matches, row.first() - 1);
            next.is_some_and(|n| row.holds(n))
        };
        if monitor.search.as_ref().is_some_and(is_match) {
            let number = Rect {
                width: (columns.number as u16 + 2).min(line.width),
                ..line
            };
            buffer.set_style(from_column(number, 2), HIGHLIGHTED.not_dim());
        }
        if monitor.rows.unhidden == Some(frame.n) {
            buffer.set_style(line, Style::new().italic());
        }
        if is_chosen && matches!(monitor.focus, Pane::List | Pane::Scope) {
            highlight(buffer, line);
        } else if is_chosen {
            buffer.set_style(line, STRONG.not_dim());
            put(buffer, from_column(line, 1), [span("▸", ACCENT.bold())]);
        }
    }
    draw_scrollbar(buffer, list, monitor, &rows);
}

fn why_empty(monitor: &Monitor) -> Vec<(String, Style)> {
    let has_frames = !monitor.capture.numbers().is_empty();
    let (what, advice) = match monitor.kind {
        _ if monitor.next_unscanned().is_some() => ("Looking for frames that match…", ""),
        _ if has_frames => (
            "No frame matches the filter.",
            "f changes it, and Esc ends it.",
        ),
        _ if monitor.progress.is_over => (
            "The capture holds no frames.",
            monitor.notices.front().map_or("", |(_, text)| text),
        ),
        Kind::Line => (
            "Waiting for traffic…",
            tagwire_doctor::Cause::NoTraffic.advice(),
        ),
        _ => ("Reading…", ""),
    };
    vec![(what.into(), STRONG), (advice.into(), FAINT)]
}

fn silence(gap: Gap, frame: &Frame) -> Span<'static> {
    let length = duration(gap.length);
    let text = match gap.ended_by == frame.n {
        true => format!(" after {length} of silence"),
        false => format!(" {length} of silence before frame {}", gap.ended_by),
    };
    span(text, of_severity(Severity::Warning))
}

fn badge(frame: &Frame, gap: Option<Gap>) -> Span<'static> {
    match frame.severity() {
        None | Some(Severity::Note) if gap.is_some() => span("‖", of_severity(Severity::Warning)),
        Some(severity) => span(severity_symbol(severity), of_severity(severity)),
        None => span(if frame.comments.is_empty() { " " } else { "#" }, STRONG),
    }
}

/// A bracket along the frames that are related to the selected one.
fn bracket(row: Row, related: &[u64]) -> &'static str {
    let is_before = related.first().is_some_and(|first| *first < row.first());
    let is_after = related.last().is_some_and(|last| *last > row.last());
    match (is_before, related.iter().any(|n| row.holds(*n)), is_after) {
        (false, true, true) => "┌",
        (true, true, true) => "├",
        (true, false, true) => "│",
        (true, true, false) => "└",
        _ => " ",
    }
}

fn time_of(monitor: &Monitor, n: u64) -> Option<Time> {
    let time = monitor.capture.frame(n)?.time?;
    if monitor.clock != Clock::Delta {
        return Some(time);
    }
    let before = Way::Back
        .next_in(&monitor.rows.shown.matches, n)
        .and_then(|n| monitor.capture.frame(n)?.time);
    Some(Time::from_nanos(
        time.nanos().saturating_sub(before.unwrap_or(time).nanos()),
    ))
}

/// The columns up to the contents.
fn start(monitor: &Monitor, columns: &Columns, row: Row, frame: &Frame) -> Vec<Span<'static>> {
    let Columns {
        number,
        time,
        latency,
        ..
    } = *columns;
    let first = row.first().max(monitor.capture.numbers().start);
    let when = match monitor.reference {
        Some((n, _)) if n == first && monitor.clock == Clock::Relative => "*REF*".to_owned(),
        _ => monitor.format_time(monitor.clock, time_of(monitor, first), columns.digits),
    };
    let when = if time > 0 { when.as_str() } else { "" };
    let is_opened = matches!(row, Row::Frame(n) if monitor.rows.loop_around(n).is_some());
    let place = format!(
        "{first:>number$} {when:>time$}{}",
        if is_opened { " ┆" } else { "  " }
    );

    let is_air = frame.protocol.is_air();
    let mut name = if is_air {
        format!("{} {}", frame.protocol, frame.name)
    } else {
        frame.name.to_owned()
    };
    let own = of_sender(frame.from);
    let (from, style) = match row {
        Row::Loop(found) => {
            if found.exchanges > 1 {
                name += &format!(" +{}", found.exchanges - 1);
            }
            (format!("× {}", grouped(found.rounds())), PLAIN)
        }
        Row::Frame(_) if frame.from == Sender::Unknown => {
            (arrow(frame, columns.has_lanes).into(), own)
        }
        Row::Frame(_) => (
            format!("{} {}", arrow(frame, columns.has_lanes), frame.from),
            own,
        ),
    };
    let from_width = if columns.has_lanes {
        FROM_WIDTH + 7
    } else {
        FROM_WIDTH
    };
    let from = format!("{from:from_width$} ");
    let severity = frame
        .severity()
        .filter(|severity| *severity > Severity::Note);
    let mut waited = String::new();
    if let Some(wait) = frame.latency.filter(|_| latency > 0) {
        format::push_latency(&mut waited, wait, 0);
    }
    // What is too long takes room from the latency's column before it moves the rest.
    let room = (from_width + 1 + columns.name + 1 + latency)
        .saturating_sub(from.chars().count() + name.len() + 1);
    vec![
        span(place, FAINT),
        span(
            from,
            if matches!(row, Row::Loop(_)) {
                STRONG
            } else {
                own
            },
        ),
        span(name, severity.map_or(style, of_severity)),
        span(format!(" {waited:>room$}"), FAINT),
    ]
}

/// The host is on the left, the tag on the right, and the reader between them.
fn arrow(frame: &Frame, has_lanes: bool) -> &'static str {
    let is_air = frame.protocol.is_air();
    let is_outward = frame.from == Sender::Host || is_air && frame.from == Sender::Reader;
    match (has_lanes, is_air, is_outward) {
        (false, ..) if frame.from == Sender::Unknown => "?",
        (false, _, true) => "→",
        (false, _, false) => "←",
        (true, false, _) if frame.from == Sender::Unknown => " ?  │   ",
        (true, true, _) if frame.from == Sender::Unknown => "    │ ? ",
        (true, false, true) => "───→│   ",
        (true, false, false) => "←───│   ",
        (true, true, true) => "    │~~→",
        (true, true, false) => "    │←~~",
    }
}

/// What is odd comes first, since a narrow screen cuts off the end.
fn push_contents(spans: &mut Vec<Span<'static>>, frame: &Frame) {
    let mut add = |style: Style, push: &dyn Fn(&mut String)| {
        let mut text = String::from(" ");
        push(&mut text);
        spans.push(span(text, style));
    };
    for comment in &frame.comments {
        add(STRONG, &|out| out.extend(["# ", comment]));
    }
    for finding in &frame.findings {
        add(of_severity(finding.severity), &|out| {
            out.extend(["[", finding.code.name(), "]"])
        });
    }
    if let Some(node) = frame.node {
        add(PLAIN, &|out| out.push_str(&format!("node={node}")));
    }
    if let Some(status) = frame.status {
        let style = match status.class {
            StatusClass::Ok => GOOD,
            // An idle line says this all day, and it is no fault.
            StatusClass::NoTag => PLAIN,
            _ => of_severity(Severity::Warning),
        };
        add(style, &|out| format::push_status(out, status));
    }
    let mut fields: Vec<&Field> = frame.fields.iter().filter(|field| !field.detail).collect();
    fields.sort_by_key(|field| field.name != "id");
    for field in fields {
        add(if field.name == "id" { STRONG } else { PLAIN }, &|out| {
            format::push_field(out, field)
        });
    }
    if let Some(label) = format::wire_label(frame) {
        add(PLAIN, &|out| {
            out.push_str(label.trim_start());
            frame.push_wire_text(out);
        });
    }
    for finding in &frame.findings {
        add(FAINT, &|out| out.extend([" ", &finding.message]));
    }
}

/// Shows which of the capture's frames are visible, unless all rows are.
fn draw_scrollbar(buffer: &mut Buffer, list: Rect, monitor: &Monitor, rows: &[Row]) {
    let (Some(&first), Some(&last), numbers) =
        (rows.first(), rows.last(), monitor.capture.numbers())
    else {
        return;
    };
    let (above, below) = (
        monitor.rows.next(first, Way::Back),
        monitor.rows.next(last, Way::Forward),
    );
    if above.or(below).is_none() || list.width < 2 {
        return;
    }
    let height = u64::from(list.height);
    let y_of = |n: u64| n.saturating_sub(numbers.start) * height / (numbers.end - numbers.start);
    let thumb =
        above.map_or(0, |_| y_of(first.first()))..=below.map_or(height, |_| y_of(last.last()));
    for y in 0..list.height {
        let (symbol, style) = if thumb.contains(&y.into()) {
            ("┃", PLAIN)
        } else {
            ("│", FAINT)
        };
        buffer.set_string(list.right() - 1, list.y + y, symbol, style);
    }
}
