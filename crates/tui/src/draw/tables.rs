//! The tables of commands, nodes and tags.

use std::time::Duration;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Span;
use tagwire_doctor::format::{duration, percent};
use tagwire_doctor::{Latency, Tally};

use super::paint::*;
use crate::state::layout::inside;
use crate::state::{Monitor, Pane};
use crate::text::{Clock, grouped};

/// The first column is the title's and is flush left. Those that do not fit are left off the end.
fn draw_table(
    buffer: &mut Buffer,
    area: Rect,
    monitor: &Monitor,
    pane: Pane,
    headings: &[&str],
    rows: impl Iterator<Item = Vec<Span<'static>>>,
) {
    let (scroll, lines, has_focus) = (monitor.scroll(pane), inside(area), monitor.focus == pane);
    let rows: Vec<_> = rows.skip(scroll.top).take(lines.height.into()).collect();
    let len = monitor.len_of(pane);
    let title = if len > lines.height.into() {
        format!("{} {}/{len}", headings[0], scroll.cursor + 1)
    } else {
        headings[0].to_owned()
    };
    heading(buffer, area, has_focus, &title, "");
    if rows.is_empty() {
        return put(buffer, lines, [span("  none", FAINT)]);
    }
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].width())
            .fold(headings[column].len(), usize::max)
    };
    let mut widths: Vec<usize> = (0..headings.len()).map(width).collect();
    widths[0] = widths[0].max(title.len());
    let gap = (usize::from(area.width).saturating_sub(widths.iter().sum::<usize>() + 3)
        / widths.len())
    .clamp(2, 4);
    let mut x = 2;
    for (column, width) in widths.into_iter().enumerate() {
        if column > 0 && x + width > area.width.into() {
            break;
        }
        let start = |cell: usize| if column == 0 { x } else { x + width - cell };
        if column > 0 && lines != area {
            let label = span(
                format!(" {} ", headings[column]),
                ratatui::style::Style::reset().dim(),
            );
            buffer.set_span(
                area.x + start(headings[column].len()) as u16 - 1,
                area.y,
                &label,
                area.width + 1 - start(headings[column].len()) as u16,
            );
        }
        for (y, row) in rows.iter().enumerate() {
            put(
                buffer,
                from_column(line_of(lines, y), start(row[column].width())),
                [row[column].clone()],
            );
        }
        x += width + gap;
    }
    if has_focus {
        highlight(buffer, line_of(lines, scroll.cursor - scroll.top));
    }
}

const TALLY: [&str; 7] = [
    "count", "errors", "median", "95%", "max", "no tag", "no reply",
];

fn tally_row(name: String, tally: &Tally) -> Vec<Span<'static>> {
    let wait = |of: fn(Latency) -> Duration| {
        span(tally.latency.map(of).map_or("-".into(), duration), PLAIN)
    };
    let errors = match tally.errors {
        0 => span("0", FAINT),
        _ => span(percent(tally.error_rate()), BAD.bold()),
    };
    let count = |count: u64| span(grouped(count), if count > 0 { PLAIN } else { FAINT });
    let waits = [wait(|it| it.p50), wait(|it| it.p95), wait(|it| it.max)];
    [span(name, PLAIN), count(tally.requests), errors]
        .into_iter()
        .chain(waits)
        .chain([count(tally.no_tag), count(tally.unanswered)])
        .collect()
}

pub(super) fn draw_commands(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let has_both = monitor.capture.has_both_links();
    let row = |(name, is_air, tally)| {
        tally_row(
            format!("{name}{}", if is_air && has_both { " (air)" } else { "" }),
            tally,
        )
    };
    draw_table(
        buffer,
        area,
        monitor,
        Pane::Commands,
        &[&["Commands"], &TALLY[..]].concat(),
        monitor.commands().map(row),
    );
}

pub(super) fn draw_nodes(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let nodes = monitor.capture.report().statistics.nodes.iter();
    let rows = nodes.map(|(node, tally)| tally_row(node.to_string(), tally));
    draw_table(
        buffer,
        area,
        monitor,
        Pane::Nodes,
        &[&["Nodes"], &TALLY[..]].concat(),
        rows,
    );
}

pub(super) fn draw_tags(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let (clock, info) = (
        if monitor.clock == Clock::Absolute {
            Clock::Absolute
        } else {
            Clock::Relative
        },
        monitor.capture.info(),
    );
    let has_nodes = monitor.len_of(Pane::Nodes) > 0;
    let rows = monitor.tags().map(|tag| {
        let when = |time| span(clock.format(time, info, 2), PLAIN);
        let mut row = vec![
            span(&tag.id, STRONG),
            when(tag.first),
            when(tag.last),
            span(grouped(tag.reads), PLAIN),
            span(
                tag.reads_per_second()
                    .map_or("-".into(), |rate| format!("{rate:.1}")),
                PLAIN,
            ),
            span(
                percent(tag.read_rate()),
                if tag.read_rate() < 0.9 {
                    BAD.bold()
                } else {
                    PLAIN
                },
            ),
            span(grouped(tag.visits), PLAIN),
        ];
        row.extend(
            has_nodes.then(|| span(tag.node.map_or("-".into(), |node| node.to_string()), PLAIN)),
        );
        row.push(span(tag.protocol.name(), PLAIN));
        row
    });
    let mut headings = vec![
        "Tags",
        "first",
        "last",
        "reads",
        "per s",
        "read rate",
        "visits",
    ];
    headings.extend(has_nodes.then_some("node").into_iter().chain(["kind"]));
    draw_table(buffer, area, monitor, Pane::Tags, &headings, rows);
}
