//! The list of keys.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::paint::*;
use crate::state::keys::HELP;
use crate::state::layout::{HELP_WIDTH, help_lines, inside};

pub(super) fn draw(buffer: &mut Buffer, area: Rect, top: usize) {
    let (lines, count) = (inside(area), help_lines(area));
    heading(buffer, area, true, "Keys", &more(top, lines.height, count));
    for (column, entries) in HELP.chunks(count).enumerate() {
        for (y, (keys, meaning)) in entries.iter().skip(top).enumerate() {
            let spans = match *keys {
                "" => vec![span(format!(" {meaning}"), STRONG)],
                _ => vec![
                    span(format!("  {keys:10}"), ACCENT.bold()),
                    span(meaning, PLAIN),
                ],
            };
            put(
                buffer,
                from_column(line_of(lines, y), column * HELP_WIDTH),
                spans,
            );
        }
    }
}
