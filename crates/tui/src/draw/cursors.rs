//! The measuring cursors on the signal, and what they read.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;

use super::paint::*;
use crate::state::Cursors;

const NAMES: [&str; 2] = ["A", "B"];

fn style_of(which: usize, cursors: &Cursors) -> Style {
    if which == cursors.active {
        BADGE
    } else {
        STRONG
    }
    .not_dim()
}

/// `column_of` places a time. The signal's own dots stay, so that no cursor hides its edge.
pub(super) fn draw_lines(
    buffer: &mut Buffer,
    plot: Rect,
    cursors: &Cursors,
    column_of: impl Fn(f64) -> Option<usize>,
) {
    for which in [cursors.active ^ 1, cursors.active] {
        let Some(x) = column_of(cursors.both[which].seconds) else {
            continue;
        };
        let column = Rect {
            width: 1,
            ..from_column(plot, x)
        };
        for position in column.positions() {
            let cell = buffer[position].set_style(ACCENT.bold().not_dim());
            if !cell
                .symbol()
                .starts_with(|dots| ('\u{2800}'..='\u{28FF}').contains(&dots))
            {
                cell.set_symbol("│");
            }
        }
        put(
            buffer,
            column,
            [span(NAMES[which], style_of(which, cursors))],
        );
    }
}

/// The cursors' times from `zero`, and the time between them, which the samples limit too.
pub(super) fn draw_reading(
    buffer: &mut Buffer,
    line: Rect,
    cursors: &Cursors,
    zero: f64,
    sample_time: f64,
) {
    let [a, b] = cursors.both;
    let (between, error) = (
        (b.seconds - a.seconds).abs(),
        a.error + b.error + sample_time,
    );
    let mut spans = Vec::new();
    for (which, cursor) in cursors.both.iter().enumerate() {
        spans.extend([
            span(" ", PLAIN),
            span(NAMES[which], style_of(which, cursors)),
            span(
                format!(" {} ", seconds(cursor.seconds - zero, cursor.error)),
                PLAIN,
            ),
        ]);
    }
    spans.push(span(format!(" apart {}", seconds(between, error)), STRONG));
    spans.push(span(format!(" ± {}", seconds(error, error)), FAINT));
    if between > error {
        spans.push(span(format!("  {}", hertz(1.0 / between)), PLAIN));
    }
    put(buffer, line, spans);
}

/// In the unit that suits it, down to the second digit of `error`.
fn seconds(value: f64, error: f64) -> String {
    let (scale, unit) = match value.abs().max(error) {
        ..1e-3 => (1e6, "µs"),
        ..1.0 => (1e3, "ms"),
        _ => (1.0, "s"),
    };
    let decimals = (1.0 - (error * scale).log10().floor()).clamp(0.0, 7.0) as usize;
    format!("{:.decimals$} {unit}", value * scale)
}

fn hertz(value: f64) -> String {
    let (value, unit) = if value < 999.5 {
        (value, "Hz")
    } else {
        (value / 1e3, "kHz")
    };
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 5.0) as usize;
    format!("{value:.decimals$} {unit}")
}
