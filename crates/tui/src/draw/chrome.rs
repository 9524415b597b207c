//! What every view has: the header, the tabs, the status line and the footer.

use std::time::Duration;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use tagwire_core::{Protocol, Severity};
use tagwire_doctor::format::{counted, duration};
use tagwire_pipeline::live::{RecordingState, Status};

use super::paint::*;
use crate::feed::Kind;
use crate::rows::FilterScan;
use crate::state::layout::{self, Areas};
use crate::state::{Monitor, View};
use crate::text::{grouped, severity_symbol};

pub(super) fn draw(buffer: &mut Buffer, areas: &Areas, monitor: &Monitor) {
    draw_header(buffer, areas.header, monitor);
    draw_tabs(buffer, areas.tabs, monitor);
    if monitor.prompt.is_none() {
        draw_status(buffer, areas.status, monitor);
        draw_footer(buffer, areas.footer, monitor);
    }
}

fn spaced(parts: impl IntoIterator<Item = Span<'static>>) -> Vec<Span<'static>> {
    parts
        .into_iter()
        .flat_map(|part| [Span::raw("  "), part])
        .collect()
}

/// The source's name gives way first, since the rest says how the line is doing.
fn draw_header(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let (report, line) = (monitor.capture.report(), monitor.progress.line.as_ref());
    let baud = match line.map_or(report.info.baud, |line| line.baud) {
        Some(baud) => Some(format!("{baud} baud")),
        None => line.map(|_| "seeking the rate".to_owned()),
    };
    let protocols: Vec<&str> = report
        .protocols
        .iter()
        .copied()
        .map(Protocol::name)
        .collect();
    let protocol = match &protocols[..] {
        [] if report.statistics.bytes > 0 => {
            Some(span("unknown protocol", of_severity(Severity::Warning)))
        }
        [] => None,
        [first, second, _, _, ..] => Some(span(
            format!("{first} + {second} + {} more", protocols.len() - 2),
            PLAIN,
        )),
        _ => Some(span(protocols.join(" + "), PLAIN)),
    };
    let state = match (line, monitor.kind) {
        (Some(line), _) => line_state(
            line,
            traffic(monitor, "link up"),
            usize::from(area.width) / 6,
        ),
        (None, Kind::Simulation) => {
            vec![traffic(monitor, "simulated"), span("not recording", FAINT)]
        }
        (None, _) if monitor.progress.failure.is_some() => {
            vec![span("✗ not read to its end", BAD.bold())]
        }
        (None, _) => Vec::new(),
    };
    let facts = spaced(
        baud.map(|baud| span(baud, PLAIN))
            .into_iter()
            .chain(protocol)
            .chain(state),
    );
    let room = usize::from(area.width).saturating_sub(width_of(&facts) + 1);
    let brand = Some(span(" tagwire ", BADGE))
        .filter(|brand| room >= brand.width() + monitor.name.len().min(24));
    let room = (room - width_of(brand.as_slice())).max(8);
    let name = match monitor.name.len() > room {
        true => tail(&monitor.name.replace("/dev/", ""), room),
        false => monitor.name.clone(),
    };
    put(
        buffer,
        area,
        brand
            .into_iter()
            .chain([span(format!(" {name}"), STRONG)])
            .chain(facts),
    );
}

/// Says for how long a live line has been silent, or else `usual`.
fn traffic(monitor: &Monitor, usual: &str) -> Span<'static> {
    /// A request is held back for up to 2 s while its reply is awaited.
    const LEAST: Duration = Duration::from_secs(3);
    let Some(silence) = monitor.progress.silence().filter(|it| *it >= LEAST) else {
        return span(format!("● {usual}"), GOOD);
    };
    let length = match silence.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        _ => duration(silence),
    };
    // A reader that nobody polls is silent whenever it has no card.
    let is_polled = monitor.capture.report().statistics.total.requests > 0;
    let style = if is_polled {
        of_severity(Severity::Warning)
    } else {
        GOOD
    };
    span(format!("● silent {length}"), style)
}

fn line_state(line: &Status, traffic: Span<'static>, name_width: usize) -> Vec<Span<'static>> {
    let link = match line.ports.iter().find(|port| !port.is_up) {
        Some(_) => span(" LINK DOWN ", BAD.patch(BADGE)),
        None => traffic,
    };
    let recording = match &line.recording {
        RecordingState::Off => span("not recording", FAINT),
        RecordingState::Writing(path) => {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            span(format!("● recording {}", tail(&name, name_width)), BAD)
        }
        RecordingState::Failed(_) => span(" RECORDING FAILED ", BAD.patch(BADGE)),
    };
    let lost = (line.lost_bytes > 0).then(|| {
        span(
            format!("{} lost", counted(line.lost_bytes, "byte")),
            BAD.bold(),
        )
    });
    [link, recording].into_iter().chain(lost).collect()
}

fn bar(done: u64, total: u64) -> [Span<'static>; 3] {
    const WIDTH: usize = 10;
    let percent = (u128::from(done) * 100 / u128::from(total.max(1))).min(99) as usize;
    let filled = percent * WIDTH / 100;
    [
        span("█".repeat(filled), ACCENT),
        span("░".repeat(WIDTH - filled), FAINT),
        span(format!(" {percent:2}%"), PLAIN),
    ]
}

fn draw_tabs(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let mut taken = 0;
    for (view, x, label) in layout::tabs(monitor) {
        let worst = monitor
            .capture
            .diagnoses()
            .first()
            .filter(|_| view == View::Doctor);
        let style = match view == monitor.focus.view() && monitor.help.is_none() {
            true => HIGHLIGHTED.bold(),
            false => worst.map_or(PLAIN, |worst| of_severity(worst.severity)),
        };
        taken = usize::from(x) + label.len();
        put(buffer, from_column(area, x.into()), [span(label, style)]);
    }
    let mut parts = activity(monitor);
    while !parts.is_empty() && taken + width_of(&parts.concat()) + 1 > area.width.into() {
        parts.pop();
    }
    parts.push(vec![Span::raw(" ")]);
    put_right(buffer, area, taken, parts.concat());
}

/// What the monitor is doing; the least important comes last.
fn activity(monitor: &Monitor) -> Vec<Vec<Span<'static>>> {
    let (progress, numbers) = (&monitor.progress, monitor.capture.numbers());
    let mut parts = Vec::new();
    let mut add = |text: String, style| parts.push(spaced([span(text, style)]));
    if monitor.shows_secrets {
        add(" SECRETS ".into(), BAD.patch(BADGE));
    }
    if monitor.is_paused {
        add(" PAUSED ".into(), BADGE);
        add(
            format!(
                "{} new",
                grouped(progress.frames.saturating_sub(numbers.end - 1))
            ),
            PLAIN,
        );
        return parts;
    }
    if monitor.is_saving {
        add("saving…".into(), STRONG);
    }
    let working = match (progress.bytes, monitor.next_unscanned()) {
        ((done, Some(total)), _) if !progress.is_over => Some(("reading ", bar(done, total))),
        (_, Some(next)) if numbers.end - next > 5000 => {
            let verb = if monitor.is_seeking() {
                "seeking "
            } else {
                "sifting "
            };
            Some((verb, bar(next - numbers.start, numbers.end - numbers.start)))
        }
        _ => None,
    };
    match working {
        Some((verb, bar)) => parts.push([spaced([span(verb, PLAIN)]), bar.to_vec()].concat()),
        None if progress.is_over => {}
        None if monitor.is_following() => add("following".into(), GOOD),
        None => add("End to follow".into(), FAINT),
    }
    let count = match numbers.end - numbers.start {
        1 => "1 frame".to_owned(),
        count if numbers.start > 1 => format!("last {} frames", grouped(count)),
        count => format!("{} frames", grouped(count)),
    };
    parts.push(spaced([span(count, PLAIN)]));
    parts
}

pub(super) fn draw_queries(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let scans = [
        (" Filter ", Some(&monitor.rows.shown), "shown"),
        (" Search ", monitor.search.as_ref(), "found"),
    ];
    let is_given = |scan: &&FilterScan| scan.query.is_some();
    let given: Vec<_> = scans
        .into_iter()
        .filter_map(|(label, scan, verb)| Some((label, scan.filter(is_given)?, verb)))
        .collect();
    let room = usize::from(area.width) / given.len().max(1);
    for (place, (label, scan, verb)) in given.into_iter().enumerate() {
        let count = span(format!("  {} {verb}", grouped(scan.matches.len())), FAINT);
        let text = scan.query.as_ref().map_or("", |query| query.text.trim());
        let text = tail(text, room.saturating_sub(label.len() + count.width()));
        put(
            buffer,
            from_column(area, place * room),
            [span(label, ACCENT), span(text, STRONG), count],
        );
    }
}

/// A message, or else the doctor's verdict.
fn draw_status(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let diagnoses = monitor.capture.diagnoses();
    let spans = match (&monitor.toast, diagnoses.first()) {
        (Some((Severity::Note, text)), _) => vec![span(format!(" {text}"), STRONG)],
        (Some((severity, text)), _) => vec![span(
            format!(" {} {text}", severity_symbol(*severity)),
            of_severity(*severity),
        )],
        _ if monitor.focus.view() == View::Doctor || monitor.capture.numbers().is_empty() => {
            Vec::new()
        }
        (None, None) => vec![span(
            if monitor.progress.is_over {
                " ✓ No fault found"
            } else {
                " ✓ No fault so far"
            },
            GOOD,
        )],
        (None, Some(worst)) => {
            let others = if diagnoses.len() > 1 {
                format!(" (+{})", diagnoses.len() - 1)
            } else {
                String::new()
            };
            let title = format!(
                " {} {}{others}",
                severity_symbol(worst.severity),
                worst.cause.title()
            );
            vec![
                span(title, of_severity(worst.severity)),
                span(format!("  {}", worst.message), PLAIN),
            ]
        }
    };
    put(buffer, area, spans);
}

fn draw_footer(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let mut spans = Vec::new();
    for (key, meaning) in monitor.main_keys() {
        let hint = [
            span(format!(" {key}"), ACCENT.bold()),
            span(format!(" {meaning} "), PLAIN),
        ];
        if width_of(&spans) + width_of(&hint) <= area.width.into() {
            spans.extend(hint);
        }
    }
    put(buffer, area, spans);
}
