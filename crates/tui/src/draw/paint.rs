//! Styles, and the drawing helpers that all panes use.
//!
//! A theme's own yellow or cyan may vanish on white, so the colours are fixed mid-tones, which can
//! be read on white and on black. No background is set, and no meaning rests on colour alone.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::{Line, Span};
use tagwire_core::text::escape;
use tagwire_core::{Sender, Severity};

use crate::text::wrap;

const BLUE: Color = Color::Indexed(32);
const GREEN: Color = Color::Indexed(29);
const ORANGE: Color = Color::Indexed(166);
const PURPLE: Color = Color::Indexed(134);
const RED: Color = Color::Indexed(197);

pub(super) const PLAIN: Style = Style::new();
pub(super) const FAINT: Style = Style::new().dim();
pub(super) const STRONG: Style = Style::new().bold();
pub(super) const ACCENT: Style = Style::new().fg(BLUE);
pub(super) const GOOD: Style = Style::new().fg(GREEN);
pub(super) const BAD: Style = Style::new().fg(RED);
pub(super) const HIGHLIGHTED: Style = Style::new().fg(BLUE).reversed();
pub(super) const BADGE: Style = Style::new().reversed().bold();

pub(super) fn of_sender(sender: Sender) -> Style {
    match sender {
        Sender::Host => Style::new().fg(BLUE),
        Sender::Reader => Style::new().fg(GREEN),
        Sender::Tag => Style::new().fg(PURPLE),
        Sender::Unknown => FAINT,
    }
}

pub(super) fn of_severity(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD.bold(),
        Severity::Warning => Style::new().fg(ORANGE).bold(),
        Severity::Note => PLAIN,
    }
}

/// Every text passes through here, so no control code reaches the terminal.
pub(super) fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(escape(text.as_ref()).into_owned(), style)
}

pub(super) fn width_of(spans: &[Span]) -> usize {
    spans.iter().map(Span::width).sum()
}

/// Line `y` of `area`; empty if it has none.
pub(super) fn line_of(area: Rect, y: usize) -> Rect {
    match u16::try_from(y).ok().filter(|y| *y < area.height) {
        Some(y) => Rect {
            y: area.y + y,
            height: 1,
            ..area
        },
        None => Rect::ZERO,
    }
}

/// What is left of `area` from column `x` on.
pub(super) fn from_column(area: Rect, x: usize) -> Rect {
    let x = x.min(area.width.into()) as u16;
    Rect {
        x: area.x + x,
        width: area.width - x,
        ..area
    }
}

/// Writes on the first line of `area`. What does not fit ends in an ellipsis.
pub(super) fn put<'a>(buffer: &mut Buffer, area: Rect, spans: impl IntoIterator<Item = Span<'a>>) {
    if area.is_empty() {
        return;
    }
    let line = Line::from_iter(spans);
    let is_cut = line.width() > usize::from(area.width) && area.width > 1;
    let (x, y) = buffer.set_line(area.x, area.y, &line, area.width - u16::from(is_cut));
    if is_cut {
        buffer.set_string(x, y, "…", FAINT);
    }
}

/// Writes at the right end, if that leaves `taken` columns alone.
pub(super) fn put_right(buffer: &mut Buffer, area: Rect, taken: usize, spans: Vec<Span>) {
    if let Some(x) = usize::from(area.width)
        .checked_sub(width_of(&spans))
        .filter(|x| *x >= taken)
    {
        put(buffer, from_column(area, x), spans);
    }
}

/// Writes paragraphs, as far as they fit.
pub(super) fn put_prose(buffer: &mut Buffer, area: Rect, paragraphs: &[(String, Style)]) {
    let width = usize::from(area.width).saturating_sub(2).min(110);
    let lines = paragraphs.iter().flat_map(|(text, style)| {
        wrap(text, width, "")
            .into_iter()
            .map(|line| span(line, *style))
    });
    for (y, line) in lines.take(area.height.into()).enumerate() {
        put(buffer, from_column(line_of(area, y), 1), [line]);
    }
}

/// A rule with a title, and a remark at its end. A pane of one line has none.
pub(super) fn heading(buffer: &mut Buffer, area: Rect, has_focus: bool, title: &str, remark: &str) {
    if area.height < 2 {
        return;
    }
    let (rule, style) = if has_focus {
        ("━", ACCENT)
    } else {
        ("─", FAINT)
    };
    put(buffer, area, [span(rule.repeat(area.width.into()), style)]);
    let title = span(
        format!(" {title} "),
        if has_focus { ACCENT.bold() } else { STRONG }.not_dim(),
    );
    let taken = title.width() + 2;
    put(buffer, from_column(area, 1), [title]);
    if !remark.is_empty() {
        put_right(
            buffer,
            area,
            taken,
            vec![
                span(format!(" {remark} "), FAINT.fg(Color::Reset)),
                span(rule, style),
            ],
        );
    }
}

/// Shows `line` as the selected one of a pane that has the focus.
pub(super) fn highlight(buffer: &mut Buffer, line: Rect) {
    buffer.set_style(
        line,
        Style::new()
            .fg(Color::Reset)
            .remove_modifier(Modifier::DIM)
            .reversed(),
    );
}

/// As in `3 more ↓`, if a pane has lines off the screen.
pub(super) fn more(top: usize, height: u16, len: usize) -> String {
    match len.saturating_sub(top + usize::from(height)) {
        0 if top == 0 => String::new(),
        0 => format!("{top} more ↑"),
        below => format!("{below} more ↓"),
    }
}

/// The end of `text`, which in a path tells most, within `width` columns.
pub(super) fn tail(text: &str, width: usize) -> String {
    let text = escape(text);
    let fits = |part: &str, room| Span::raw(part).width() <= room;
    if fits(&text, width) {
        return text.into_owned();
    }
    let ends = text.char_indices().rev().map(|(at, _)| &text[at..]);
    format!(
        "…{}",
        ends.take_while(|end| fits(end, width.saturating_sub(1)))
            .last()
            .unwrap_or("")
    )
}
