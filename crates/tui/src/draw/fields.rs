//! The field tree of the chosen frame.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use tagwire_doctor::words::duration;

use super::paint::*;
use crate::layout::inside;
use crate::rows::Row;
use crate::state::{Monitor, Pane};
use crate::tree::{LEAST_LABEL_WIDTH, Tone, Twig};
use crate::words::grouped;

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let (twigs, scroll, lines) = (monitor.twigs(), monitor.scroll(Pane::Fields), inside(area));
    let has_focus = monitor.focus == Pane::Fields;
    heading(
        buffer,
        area,
        has_focus,
        &title(monitor),
        &more(scroll.top, lines.height, twigs.len()),
    );
    let indented = |twig: &Twig| twig.label.len() + if twig.tone == Tone::Detail { 2 } else { 0 };
    let width = twigs
        .iter()
        .map(indented)
        .fold(LEAST_LABEL_WIDTH, usize::max);
    for (y, twig) in twigs
        .iter()
        .skip(scroll.top)
        .take(lines.height.into())
        .enumerate()
    {
        let (indent, label_style, style) = match twig.tone {
            Tone::Field if twig.label == "id" => ("", PLAIN, STRONG),
            Tone::Field => ("", PLAIN, PLAIN),
            Tone::Detail => ("  ", FAINT, PLAIN),
            Tone::Envelope => ("", FAINT, PLAIN),
            Tone::Finding(severity) => ("", PLAIN, of_severity(severity).not_bold()),
            Tone::Comment => ("", PLAIN, STRONG),
            Tone::Explanation => ("", PLAIN, FAINT),
        };
        let label = match twig.label {
            "" => " ".to_owned(),
            label => format!(" {:width$} ", format!("{indent}{label}")),
        };
        let line = line_of(lines, y);
        put(
            buffer,
            line,
            [span(label, label_style), span(&twig.value, style)],
        );
        if scroll.top + y == scroll.cursor && has_focus {
            highlight(buffer, line);
        } else if scroll.top + y == scroll.cursor && monitor.lit().is_some() {
            buffer.set_style(line, LIT.not_dim());
        }
    }
}

fn title(monitor: &Monitor) -> String {
    let Some(frame) = monitor.chosen() else {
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
