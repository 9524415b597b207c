//! The bytes or bits of the selected frame, with those of the selected field highlighted.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use tagwire_core::{Frame, Wire, format};
use tagwire_doctor::format::counted;

use super::paint::*;
use crate::state::layout::{Grid, inside};
use crate::state::{Monitor, Pane};

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let has_focus = monitor.focus == Pane::Bytes;
    let Some(frame) = monitor.selected() else {
        return heading(buffer, area, has_focus, "Bytes", "");
    };
    let (grid, digits) = (monitor.grid(&frame), frame.wire_text());
    let (noun, each) = if matches!(frame.wire, Wire::Bits(_)) {
        ("bit", 1)
    } else {
        ("byte", 2)
    };
    let lit_bits = monitor
        .highlighted()
        .and_then(|row| row.bits())
        .unwrap_or(0..0);
    let highlighted = lit_bits.start / grid.bits_each()..lit_bits.end.div_ceil(grid.bits_each());
    let (len, top, lines) = (
        digits.len() / each,
        monitor.scroll(Pane::Bytes).top,
        inside(area),
    );
    let count = len.div_ceil(grid.columns);
    let remark = if highlighted.is_empty() {
        more(top, lines.height, count)
    } else {
        format::offset_label(&highlighted)
    };
    heading(buffer, area, has_focus, &counted(len as u64, noun), &remark);

    for (y, first) in (0..len)
        .step_by(grid.columns)
        .skip(top)
        .take(lines.height.into())
        .enumerate()
    {
        let line = line_of(lines, y);
        put(buffer, line, [span(format!("{first:>3}"), FAINT)]);
        for position in first..len.min(first + grid.columns) {
            let mut style = if highlighted.contains(&position) {
                HIGHLIGHTED
            } else {
                PLAIN
            };
            if has_focus && position == monitor.position {
                style = BADGE.underlined();
            }
            let (column, next) = (position - first, position + 1);
            let is_joined = highlighted.contains(&position)
                && highlighted.contains(&next)
                && column + 1 < grid.columns;
            let gap = if is_joined {
                grid.x_of(column + 1) - grid.x_of(column) - each
            } else {
                0
            };
            let unit = [
                span(&digits[position * each..next * each], style),
                span(" ".repeat(gap), HIGHLIGHTED),
            ];
            put(buffer, from_column(line, grid.x_of(column)), unit);
            if grid.has_text {
                let x = Grid::MARGIN + grid.columns * 3 + 1 + column;
                put(
                    buffer,
                    from_column(line, x),
                    [span(
                        letter(&frame, position),
                        if style == PLAIN { FAINT } else { style },
                    )],
                );
            }
        }
    }
    let used = count.saturating_sub(top);
    let spare = if used + 1 < lines.height.into() {
        used + 1
    } else {
        used
    };
    draw_bits_of_byte(buffer, line_of(lines, spare), &frame, lit_bits);
}

fn letter(frame: &Frame, position: usize) -> String {
    match frame.bytes().get(position) {
        _ if frame.is_masked_at(position) => "*".into(),
        Some(byte @ b' '..=b'~') => char::from(*byte).into(),
        _ => "·".into(),
    }
}

/// Opens up the byte that holds a field of a few bits.
fn draw_bits_of_byte(buffer: &mut Buffer, line: Rect, frame: &Frame, highlighted: Range<usize>) {
    let position = highlighted.start / 8;
    if !(1..8).contains(&highlighted.len()) || position >= frame.bytes().len() {
        return;
    }
    let mut digits = String::new();
    format::push_bits_of_byte(&mut digits, frame, position * 8..position * 8 + 8);
    let bits = digits.chars().enumerate().map(|(at, digit)| {
        let is_lit = digit != ' ' && highlighted.contains(&(position * 8 + at - at / 5));
        span(digit.to_string(), if is_lit { HIGHLIGHTED } else { PLAIN })
    });
    put(buffer, line, [span("bits ", FAINT)].into_iter().chain(bits));
}
