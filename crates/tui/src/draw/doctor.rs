//! The doctor's diagnoses with their advice, and the notices.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Span;
use tagwire_doctor::Diagnosis;

use super::paint::*;
use crate::state::layout::inside;
use crate::state::{Monitor, Pane};
use crate::text::{Clock, severity_symbol};

fn draw_lines(
    buffer: &mut Buffer,
    area: Rect,
    monitor: &Monitor,
    pane: Pane,
    title: &str,
    rows: impl Iterator<Item = Vec<Span<'static>>>,
) {
    let (scroll, lines, has_focus) = (monitor.scroll(pane), inside(area), monitor.focus == pane);
    heading(
        buffer,
        area,
        has_focus,
        title,
        &more(scroll.top, lines.height, monitor.len_of(pane)),
    );
    for (y, row) in rows.skip(scroll.top).take(lines.height.into()).enumerate() {
        put(buffer, line_of(lines, y), row);
        if has_focus && scroll.top + y == scroll.cursor {
            highlight(buffer, line_of(lines, y));
        }
    }
}

pub(super) fn draw_diagnoses(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let diagnoses = monitor.capture.diagnoses();
    let width = diagnoses
        .iter()
        .map(|found| found.cause.name().len())
        .max()
        .unwrap_or(0);
    let row = |found: &Diagnosis| {
        let start = format!(
            " {} {:7}  {:width$}  ",
            severity_symbol(found.severity),
            found.severity,
            found.cause
        );
        vec![
            span(start, of_severity(found.severity)),
            span(found.cause.title(), PLAIN),
            span(
                found
                    .place()
                    .map_or(String::new(), |place| format!(" ({place})")),
                FAINT,
            ),
        ]
    };
    draw_lines(
        buffer,
        area,
        monitor,
        Pane::Diagnoses,
        "Diagnoses, worst first",
        diagnoses.iter().map(row),
    );
    if diagnoses.is_empty() {
        let verdict = match monitor.progress.is_over {
            _ if monitor.capture.numbers().is_empty() => {
                span(" There is no frame to judge.", FAINT)
            }
            true => span(" ✓ No fault found", GOOD),
            false => span(" ✓ No fault so far", GOOD),
        };
        put(buffer, inside(area), [verdict]);
    }
}

pub(super) fn draw_notices(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let row = |(severity, text): &(_, String)| {
        vec![
            span(
                format!(" {} ", severity_symbol(*severity)),
                of_severity(*severity),
            ),
            span(text, PLAIN),
        ]
    };
    draw_lines(
        buffer,
        area,
        monitor,
        Pane::Notices,
        "Messages, latest first",
        monitor.notices.iter().map(row),
    );
}

/// The whole of the selected diagnosis or notice.
pub(super) fn draw_advice(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let line = monitor.scroll(monitor.focus).cursor;
    let (title, paragraphs) = match monitor.focus {
        Pane::Notices => (
            "Message",
            Vec::from_iter(
                monitor
                    .notices
                    .get(line)
                    .map(|(_, text)| (text.clone(), PLAIN)),
            ),
        ),
        _ => match monitor.capture.diagnoses().get(line) {
            Some(found) => (found.cause.title(), explain(found, monitor)),
            None => return,
        },
    };
    heading(buffer, area, false, title, "");
    put_prose(buffer, inside(area), &paragraphs);
}

fn explain(found: &Diagnosis, monitor: &Monitor) -> Vec<(String, Style)> {
    let mut paragraphs = vec![
        (found.message.clone(), PLAIN),
        (String::new(), PLAIN),
        ("What to do".into(), STRONG),
        (found.advice.clone(), PLAIN),
        (String::new(), PLAIN),
    ];
    for other in &found.alternatives {
        let heading = format!("It may also be: {}", other.cause.title());
        paragraphs.extend([
            (heading, STRONG),
            (other.test.clone(), PLAIN),
            (String::new(), PLAIN),
        ]);
    }
    if !found.frames.is_empty() {
        let frames: Vec<String> = found.frames.iter().map(u64::to_string).collect();
        let rest = if found.count > frames.len() as u64 {
            " and more"
        } else {
            ""
        };
        paragraphs.push((
            format!("Evidence: frame {}{rest}", frames.join(", ")),
            FAINT,
        ));
    }
    if !found.symptoms.is_empty() {
        let symptoms: Vec<&str> = found.symptoms.iter().map(|cause| cause.name()).collect();
        paragraphs.push((format!("It also explains: {}", symptoms.join(", ")), FAINT));
    }
    if !found.episodes.is_empty() {
        // This is the time of day if the capture has a date.
        let clock = |time| Clock::Absolute.format(Some(time), monitor.capture.info(), 2);
        let episodes = Vec::from_iter(found.episodes.iter().rev().map(|it| it.describe(clock)));
        paragraphs.push((
            format!("When, latest first: {}", episodes.join(", ")),
            FAINT,
        ));
    }
    paragraphs
}
