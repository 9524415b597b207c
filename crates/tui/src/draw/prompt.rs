//! The line in which the user types, and the hint below it.

use ratatui::buffer::Buffer;
use ratatui::layout::Position;
use ratatui::text::Span;

use super::paint::*;
use crate::state::layout::Areas;
use crate::state::{Hint, Monitor, Prompt};

/// Tells where the cursor belongs.
pub(super) fn draw(
    buffer: &mut Buffer,
    areas: &Areas,
    monitor: &Monitor,
    prompt: &Prompt,
) -> Option<Position> {
    let label = span(format!(" {} ", prompt.label()), HIGHLIGHTED.bold());
    let line = from_column(areas.status, label.width() + 1);
    put(buffer, areas.status, [label]);

    let (text, hint) = (prompt.input.value(), monitor.hint(prompt));
    let scroll = prompt
        .input
        .visual_scroll(usize::from(line.width).saturating_sub(2));
    let width = |end: usize| Span::raw(&text[..text.floor_char_boundary(end)]).width();
    let mut passed = 0;
    let start = text.char_indices().find_map(|(at, next)| {
        let is_first = passed >= scroll;
        passed += Span::raw(&text[at..at + next.len_utf8()]).width();
        is_first.then_some(at)
    });
    put(
        buffer,
        line,
        [span(
            &text[start.unwrap_or(text.len())..],
            if prompt.is_suggestion {
                PLAIN.reversed()
            } else {
                PLAIN
            },
        )],
    );

    let spans = match hint {
        Hint::Advice(advice) => vec![span(format!(" {advice}"), FAINT)],
        Hint::Candidates(words, selected) => {
            candidates(&words, selected, areas.footer.width.into())
        }
        Hint::ParseError(bytes, problem) => {
            let (from, to) = (
                width(bytes.start).saturating_sub(scroll),
                width(bytes.end).saturating_sub(scroll),
            );
            let mut wrong = from_column(line, from);
            wrong.width = wrong.width.min((to - from).max(1) as u16);
            buffer.set_style(wrong, BAD.bold().underlined());
            pointer(
                usize::from(wrong.x),
                wrong.width.into(),
                &problem,
                areas.footer.width.into(),
            )
        }
    };
    put(buffer, areas.footer, spans);
    let x = prompt.input.visual_cursor().saturating_sub(scroll);
    Some(from_column(line, x))
        .filter(|rest| !rest.is_empty())
        .map(|rest| rest.as_position())
}

/// Carets at `x`, with the message on whichever side has room. Without room, only the message
/// shows.
fn pointer(x: usize, len: usize, problem: &str, width: usize) -> Vec<Span<'static>> {
    let (words, carets) = (Span::raw(problem).width(), "^".repeat(len));
    let text = if x + len + 1 + words <= width {
        format!("{:x$}{carets} {problem}", "")
    } else if words < x {
        format!("{:indent$}{problem} {carets}", "", indent = x - words - 1)
    } else {
        format!(" {problem}")
    };
    vec![span(text, BAD)]
}

fn candidates(words: &[&str], selected: Option<usize>, width: usize) -> Vec<Span<'static>> {
    let fits_from = |first: &usize| {
        words[*first..=selected.unwrap_or(0)]
            .iter()
            .map(|word| word.len() + 2)
            .sum::<usize>()
            + 6
            < width
    };
    let first = selected.map_or(0, |selected| {
        (0..selected).find(fits_from).unwrap_or(selected)
    });
    let word = |(place, word): (usize, &&str)| {
        span(
            format!(" {word} "),
            if Some(place) == selected {
                BADGE
            } else {
                PLAIN
            },
        )
    };
    [span(" Tab", ACCENT.bold())]
        .into_iter()
        .chain(words.iter().enumerate().skip(first).map(word))
        .collect()
}
