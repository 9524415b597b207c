//! The signal of the selected frame in braille dots, above its bits, its fields and a time axis.

use std::ops::Range;
use std::time::Duration;

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use tagwire_core::{Frame, Marks, Time};
use tagwire_doctor::format::duration;

use super::cursors;
use super::paint::*;
use crate::signal::{Levels, widen};
use crate::state::layout::inside;
use crate::state::{Monitor, Pane, Viewport, time_range};

/// Turns seconds into columns.
struct Ruler {
    seconds: Range<f64>,
    width: u16,
}

impl Ruler {
    fn x(&self, seconds: f64) -> f64 {
        (seconds - self.seconds.start) / (self.seconds.end - self.seconds.start)
            * f64::from(self.width)
    }

    fn column(&self, seconds: f64) -> Option<usize> {
        Some(self.x(seconds))
            .filter(|x| (0.0..f64::from(self.width)).contains(x))
            .map(|x| x as usize)
    }

    /// The columns of `area` that a range touches.
    fn part(&self, area: Rect, seconds: Range<f64>) -> Rect {
        let end = self.x(seconds.end).ceil().clamp(0.0, f64::from(self.width)) as u16;
        from_column(Rect { width: end, ..area }, self.x(seconds.start) as usize)
    }
}

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let has_focus = monitor.focus == Pane::Scope;
    let explain = |buffer: &mut Buffer, text: &str| {
        heading(buffer, area, has_focus, "Signal", "");
        put_prose(buffer, inside(area), &[(text.to_owned(), FAINT)]);
    };
    let Some(viewport) = monitor.viewport() else {
        let why = monitor
            .selected()
            .map_or("", |_| "The capture holds no samples of this frame.");
        return explain(buffer, why);
    };
    let Some(trace) = monitor.trace(&viewport) else {
        return explain(buffer, "Reading the samples…");
    };
    let lanes = match &trace.lanes {
        Ok(lanes) => lanes,
        Err(problem) => return explain(buffer, problem),
    };
    let ruler = Ruler {
        seconds: viewport.seconds.clone(),
        width: area.width,
    };
    let edges = monitor.edges(&viewport.frame);
    draw_heading(
        buffer,
        area,
        monitor,
        &viewport,
        &edges,
        trace.request.seconds != viewport.seconds,
    );

    let below = |least: u16| Length(u16::from(area.height >= least));
    let measures = Length(u16::from(
        monitor.scope.cursors.is_some() && area.height >= 5,
    ));
    let [plot, bits, fields, axis, reading] =
        Layout::vertical([Fill(1), below(4), below(8), below(6), measures]).areas(inside(area));
    draw_bits(buffer, plot, bits, &ruler, &viewport.frame, &edges);
    let rows = Layout::vertical(lanes.iter().map(|_| Fill(1)))
        .spacing(u16::from(plot.height >= 7))
        .split(plot);
    for (lane, row) in lanes.iter().zip(&*rows) {
        draw_levels(
            buffer,
            *row,
            &resampled(&lane.levels, &trace.request.seconds, &ruler),
        );
    }
    buffer.set_style(plot, FAINT);
    for position in ruler.part(plot, viewport.extent.clone()).positions() {
        if buffer[position].symbol() != BOUNDARY {
            buffer[position].set_style(of_sender(viewport.frame.from).not_dim());
        }
    }
    for seconds in monitor.secret_times(&viewport) {
        hide_secret(buffer, ruler.part(plot, seconds));
    }
    for (lane, row) in lanes.iter().zip(&*rows).filter(|_| lanes.len() > 1) {
        put(buffer, *row, [span(tail(&lane.name, 8), BADGE.not_dim())]);
    }
    draw_fields(buffer, fields, &ruler, &viewport.frame, &edges);
    if let Some(highlighted) = monitor
        .highlighted()
        .and_then(|tree_row| time_range(&edges, tree_row.span.bit_range()))
    {
        buffer.set_style(ruler.part(bits, highlighted), HIGHLIGHTED.not_dim());
    }
    let zero = viewport.frame.time.map_or(0.0, Time::seconds);
    draw_axis(buffer, axis, &ruler, zero);
    if let Some((shown, own)) = monitor.scope.cursors.as_ref().zip(lanes.first()) {
        cursors::draw_lines(buffer, plot, shown, |seconds| ruler.column(seconds));
        cursors::draw_reading(buffer, reading, shown, zero, own.sample_time);
    }
}

fn draw_heading(
    buffer: &mut Buffer,
    area: Rect,
    monitor: &Monitor,
    viewport: &Viewport,
    edges: &[f64],
    is_stale: bool,
) {
    let (frame, Range { start, end }) = (&viewport.frame, viewport.seconds.clone());
    let about = match monitor.highlighted() {
        Some(tree_row) => format!("{} {}", tree_row.label, tree_row.value),
        None => frame
            .field("modulation")
            .map_or(frame.name.into(), ToString::to_string),
    };
    let count = edges.len().saturating_sub(1);
    let first = edges
        .partition_point(|edge| *edge <= start)
        .saturating_sub(1);
    let last = edges.partition_point(|edge| *edge < end).min(count);
    let width = duration(Duration::from_secs_f64((end - start).clamp(0.0, 1e9)));
    let remark = match first < last {
        _ if is_stale => "reading…".to_owned(),
        true => format!("bits {first}-{} of {count}, {width} wide", last - 1),
        false => format!("{width} wide"),
    };
    heading(
        buffer,
        area,
        monitor.focus == Pane::Scope,
        &format!("Signal of frame {}: {about}", frame.n),
        &remark,
    );
}

/// A trace of an earlier view is moved into place until the new one has come.
fn resampled(levels: &Levels, seconds: &Range<f64>, ruler: &Ruler) -> Levels {
    let (dots, view) = (2 * usize::from(ruler.width), &ruler.seconds);
    let level = |dot: usize| {
        let time = view.start + (view.end - view.start) * (dot as f64 + 0.5) / dots as f64;
        let place = (time - seconds.start) / (seconds.end - seconds.start) * levels.len() as f64;
        *levels.get(place as usize).filter(|_| place >= 0.0)?
    };
    (0..dots).map(level).collect()
}

fn draw_levels(buffer: &mut Buffer, plot: Rect, levels: &Levels) {
    /// The bit of each dot of a braille character, by column and row.
    const DOTS: [[u32; 4]; 2] = [[0x01, 0x02, 0x04, 0x40], [0x08, 0x10, 0x20, 0x80]];
    let Some((lowest, highest)) = levels
        .iter()
        .flatten()
        .copied()
        .reduce(widen)
        .filter(|_| !plot.is_empty())
    else {
        return;
    };
    // A flat logic level is drawn where it belongs.
    let (lowest, highest) = if highest > lowest {
        (lowest, highest)
    } else {
        (lowest.min(0.0), highest.max(1.0))
    };
    let bottom = f64::from(plot.height) * 4.0 - 1.0;
    let row = |level: f32| {
        ((f64::from(highest) - f64::from(level)) / (f64::from(highest) - f64::from(lowest))
            * bottom)
            .round() as usize
    };
    for (x, pair) in (plot.x..plot.right()).zip(levels.chunks(2)) {
        let mut cells = vec![0; plot.height.into()];
        for (dots, (low, high)) in DOTS
            .iter()
            .zip(pair)
            .filter_map(|(dots, level)| Some((dots, (*level)?)))
        {
            (row(high)..=row(low)).for_each(|y| cells[y / 4] |= dots[y % 4]);
        }
        for (y, dots) in (plot.y..plot.bottom())
            .zip(cells)
            .filter(|(_, dots)| *dots != 0)
        {
            buffer[(x, y)].set_char(char::from_u32(0x2800 + dots).unwrap_or(' '));
        }
    }
}

const BOUNDARY: &str = "┊";

/// Where there is no room for every boundary, every eighth is drawn.
fn draw_bits(
    buffer: &mut Buffer,
    plot: Rect,
    line: Rect,
    ruler: &Ruler,
    frame: &Frame,
    edges: &[f64],
) {
    let (Some(first), Some(last), digits) = (edges.first(), edges.last(), frame.wire_text()) else {
        return;
    };
    let columns_a_bit = (ruler.x(*last) - ruler.x(*first)) / digits.len().max(1) as f64;
    let every = [1, 8, 64]
        .into_iter()
        .find(|every| columns_a_bit * *every as f64 >= 2.5)
        .unwrap_or(usize::MAX);
    for x in edges
        .iter()
        .step_by(every)
        .chain([last])
        .filter_map(|edge| ruler.column(*edge))
    {
        for line in plot.rows().chain(line.rows().filter(|_| every == 1)) {
            put(buffer, from_column(line, x), [span(BOUNDARY, FAINT)]);
        }
    }
    for (pair, digit) in edges
        .windows(2)
        .zip(digits.chars())
        .filter(|_| columns_a_bit >= 1.5)
    {
        if let Some(x) = ruler.column(pair[0].midpoint(pair[1])) {
            put(
                buffer,
                from_column(line, x),
                [span(digit.to_string(), STRONG.not_dim())],
            );
        }
    }
}

/// A password can be read off its signal as well as off its bits.
fn hide_secret(buffer: &mut Buffer, part: Rect) {
    for (y, line) in part.rows().enumerate() {
        let has_text = y == usize::from(part.height / 2) && part.width >= 22;
        let text = if has_text { " secret: x shows it " } else { "" };
        let text = format!("{text:░^width$}", width = part.width.into());
        put(buffer, line, [span(text, Style::reset().dim())]);
    }
}

fn draw_fields(buffer: &mut Buffer, line: Rect, ruler: &Ruler, frame: &Frame, edges: &[f64]) {
    let mut taken = Marks::default();
    for field in frame.fields.iter().filter(|field| !field.detail) {
        if taken.overlaps(field.span.bit_range()) {
            continue;
        }
        taken.mark(field.span.bit_range());
        let Some(seconds) = time_range(edges, field.span.bit_range()) else {
            continue;
        };
        let ends = [(seconds.start, "└"), (seconds.end, "┘")]
            .map(|(time, corner)| ruler.column(time).map_or("─", |_| corner));
        let part = ruler.part(line, seconds);
        let room = usize::from(part.width).saturating_sub(2);
        let labels = [
            format!(" {}={} ", field.name, field.value),
            format!(" {} ", field.name),
            field.name.to_owned(),
        ];
        let label = labels
            .into_iter()
            .find(|label| label.len() <= room)
            .unwrap_or_default();
        put(
            buffer,
            part,
            [span(
                format!("{}{label:─^room$}{}", ends[0], ends[1]),
                PLAIN,
            )],
        );
    }
}

/// Ticks at round times from the frame's start.
fn draw_axis(buffer: &mut Buffer, line: Rect, ruler: &Ruler, zero: f64) {
    let Range { start, end } = ruler.seconds;
    let least = (end - start) * 12.0 / f64::from(ruler.width.max(1));
    let power = 10f64.powf(least.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .into_iter()
        .map(|times| times * power)
        .find(|step| *step >= least)
        .unwrap_or(10.0 * power);
    let decimals = (-(step * 1e3).log10().floor()).clamp(0.0, 6.0) as usize;
    let first = ((start - zero) / step).ceil();
    for offset in (0..ruler.width / 12 + 1).map(|tick| (first + f64::from(tick)) * step + 0.0) {
        let label = span(format!("╵{:.decimals$} ms", offset * 1e3), FAINT);
        if let Some(x) = ruler
            .column(zero + offset)
            .filter(|x| x + label.width() <= line.width.into())
        {
            put(buffer, from_column(line, x), [label]);
        }
    }
}
