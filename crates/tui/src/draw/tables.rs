//! The tables of commands, nodes and tags.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Span;

use super::paint::*;
use crate::state::layout::inside;
use crate::state::tables::Emphasis;
use crate::state::{Monitor, Pane};

/// The first column is the title's and is flush left.
pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor, pane: Pane) {
    let Some(table) = monitor.table(pane) else {
        return;
    };
    let (scroll, lines, has_focus) = (monitor.scroll(pane), inside(area), monitor.focus == pane);
    heading(buffer, area, has_focus, &table.headings[0], "");
    if table.rows.is_empty() {
        return put(buffer, lines, [span("  none", FAINT)]);
    }
    for (column, place) in table.columns(area.width) {
        let start = |width: usize| {
            if column == 0 {
                place.start
            } else {
                place.end - width
            }
        };
        if column > 0 && lines != area {
            let label = span(
                format!(" {} ", table.headings[column]),
                Style::reset().dim(),
            );
            let room = from_column(area, start(label.width() - 2) - 1);
            buffer.set_span(room.x, room.y, &label, room.width);
        }
        let rows = table.rows.iter().skip(scroll.top).take(lines.height.into());
        for (y, cell) in rows.map(|row| &row.cells[column]).enumerate() {
            let style = match cell.emphasis {
                Emphasis::Plain => PLAIN,
                Emphasis::Faint => FAINT,
                Emphasis::Strong => STRONG,
                Emphasis::Bad => BAD.bold(),
            };
            let line = from_column(line_of(lines, y), start(cell.width()));
            put(buffer, line, [Span::styled(&cell.text, style)]);
        }
    }
    if has_focus {
        highlight(buffer, line_of(lines, scroll.cursor - scroll.top));
    }
}
