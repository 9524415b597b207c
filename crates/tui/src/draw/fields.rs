//! The field tree of the selected frame.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use tagwire_doctor::format::duration;

use super::paint::*;
use crate::rows::Row;
use crate::state::layout::inside;
use crate::state::{Monitor, Pane};
use crate::text::grouped;
use crate::tree::{MIN_LABEL_WIDTH, RowKind, TreeRow};

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let (rows, scroll, lines) = (
        monitor.tree_rows(),
        monitor.scroll(Pane::Fields),
        inside(area),
    );
    let has_focus = monitor.focus == Pane::Fields;
    heading(
        buffer,
        area,
        has_focus,
        &title(monitor),
        &more(scroll.top, lines.height, rows.len()),
    );
    let indented =
        |row: &TreeRow| row.label.len() + if row.kind == RowKind::Detail { 2 } else { 0 };
    let width = rows.iter().map(indented).fold(MIN_LABEL_WIDTH, usize::max);
    for (y, row) in rows
        .iter()
        .skip(scroll.top)
        .take(lines.height.into())
        .enumerate()
    {
        let (indent, label_style, style) = match row.kind {
            RowKind::Field if row.label == "id" => ("", PLAIN, STRONG),
            RowKind::Field => ("", PLAIN, PLAIN),
            RowKind::Detail => ("  ", FAINT, PLAIN),
            RowKind::Envelope => ("", FAINT, PLAIN),
            RowKind::Finding(severity) => ("", PLAIN, of_severity(severity).not_bold()),
            RowKind::Comment => ("", PLAIN, STRONG),
            RowKind::Explanation => ("", PLAIN, FAINT),
        };
        let label = match row.label {
            "" => " ".to_owned(),
            label => format!(" {:width$} ", format!("{indent}{label}")),
        };
        let line = line_of(lines, y);
        put(
            buffer,
            line,
            [span(label, label_style), span(&row.value, style)],
        );
        if scroll.top + y == scroll.cursor && has_focus {
            highlight(buffer, line);
        } else if scroll.top + y == scroll.cursor && monitor.highlighted().is_some() {
            buffer.set_style(line, HIGHLIGHTED.not_dim());
        }
    }
}

fn title(monitor: &Monitor) -> String {
    let Some(frame) = monitor.selected() else {
        return "Frame".into();
    };
    let Some(Row::Loop(found)) = monitor.row() else {
        return format!("Frame {}: {} {}", frame.n, frame.from, frame.name);
    };
    let time = |n| monitor.capture.frame(n)?.time;
    let lasts = time(found.first)
        .zip(time(found.last))
        .map(|(first, last)| duration(last.since(first)));
    let lasts = lasts
        .map(|length| format!(" in {length}"))
        .unwrap_or_default();
    format!(
        "Frame {}, {} times{lasts}",
        frame.n,
        grouped(found.rounds())
    )
}
