//! The meter: each node's read rate, as large as the screen allows.

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Span;
use tagwire_core::Severity;
use tagwire_doctor::format::counted;

use super::charts::bar_segment;
use super::digits;
use super::paint::*;
use crate::meter::{Gauge, Meter};
use crate::rows::Way;
use crate::state::layout::{digit_scale, inside, tiles};
use crate::state::{Monitor, Pane};

pub(super) fn draw(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let meter = &monitor.meter;
    if meter.gauges.is_empty() {
        heading(buffer, area, true, "Read rate", "");
        let advice = "Hold a tag to the antenna, and have the host poll for it.";
        let paragraphs = [
            ("No read or miss so far.".into(), STRONG),
            (advice.into(), FAINT),
        ];
        return put_prose(buffer, inside(area), &paragraphs);
    }
    for (place, tile) in tiles(monitor, area) {
        let Some((node, gauge)) = meter.gauges.iter().nth(place) else {
            continue;
        };
        let name = node.map_or("Reader".to_owned(), |node| format!("Node {node}"));
        let is_chosen = place == monitor.scroll(Pane::Gauges).cursor;
        match digit_scale(tile.as_size()) {
            0 => draw_line(buffer, tile, meter, gauge, &name, is_chosen),
            _ => draw_tile(buffer, tile, meter, gauge, &name, is_chosen),
        }
    }
}

/// In at most four characters. Only all is 100%.
fn figure(gauge: &Gauge, rate: Option<f64>) -> String {
    match rate {
        None => "--".into(),
        Some(share @ ..1.0) if gauge.is_polled => format!("{:.0}%", (share * 100.0).min(99.0)),
        Some(_) if gauge.is_polled => "100%".into(),
        Some(rate @ ..99.9) => format!("{rate:.1}"),
        Some(rate) => format!("{:.0}", rate.min(9999.0)),
    }
}

fn colour(gauge: &Gauge, rate: Option<f64>) -> Style {
    match rate {
        None => FAINT,
        Some(_) if !gauge.is_polled => ACCENT,
        Some(0.9..) => GOOD,
        Some(0.5..) => of_severity(Severity::Warning).not_bold(),
        Some(_) => BAD,
    }
}

fn arrow(meter: &Meter, gauge: &Gauge) -> &'static str {
    match meter.trend(gauge) {
        Some(Way::Forward) => "▲",
        Some(Way::Back) => "▼",
        None => " ",
    }
}

fn draw_line(
    buffer: &mut Buffer,
    area: Rect,
    meter: &Meter,
    gauge: &Gauge,
    name: &str,
    is_chosen: bool,
) {
    let rate = meter.rate(gauge);
    let unit = if gauge.is_polled { "" } else { "/s" };
    let spans = [
        span(
            format!(" {name:8}"),
            if is_chosen { HIGHLIGHTED } else { PLAIN },
        ),
        span(
            format!(" {:>4}{unit}{}", figure(gauge, rate), arrow(meter, gauge)),
            STRONG,
        ),
    ];
    draw_bar(buffer, from_column(area, width_of(&spans)), gauge, rate);
    put(buffer, area, spans);
}

fn draw_tile(
    buffer: &mut Buffer,
    area: Rect,
    meter: &Meter,
    gauge: &Gauge,
    name: &str,
    is_chosen: bool,
) {
    let (rate, scale) = (meter.rate(gauge), digit_scale(area.as_size()));
    // The largest digits would leave no room for the trend.
    let scale = if scale > 3 && area.height < digits::height(scale) + 6 {
        scale - 1
    } else {
        scale
    };
    let spare = area.height.saturating_sub(digits::height(scale) + 2);
    let [_, _, figures, _, bar, facts, trend] = Layout::vertical([
        Length(1),
        Length(u16::from(spare >= 7)),
        Length(digits::height(scale)),
        Length(u16::from(spare >= 4 && scale % 2 == 0)),
        Length(1),
        Length(spare.min(1)),
        Fill(1),
    ])
    .areas(area);
    let unit = if gauge.is_polled { "" } else { ", reads/s" };
    let title = format!("{name}{unit} {}", arrow(meter, gauge));
    heading(
        buffer,
        area,
        is_chosen,
        title.trim_end(),
        &format!("peak {}", figure(gauge, gauge.peak)),
    );
    digits::draw(
        buffer,
        figures,
        &figure(gauge, rate),
        scale,
        colour(gauge, rate),
    );
    draw_bar(buffer, bar, gauge, rate);
    put(buffer, facts, facts_of(meter, gauge));

    let history = meter.history(gauge, trend.width.into());
    let chart = from_column(trend, usize::from(trend.width) - history.len());
    for (y, line) in chart.rows().enumerate() {
        let segment = |rate: &Option<f64>| {
            let share = rate.unwrap_or(0.0) / gauge.full_scale();
            Span::styled(
                bar_segment(share, y, chart.height.into()),
                colour(gauge, *rate),
            )
        };
        put(buffer, line, history.iter().map(segment));
    }
}

fn facts_of(meter: &Meter, gauge: &Gauge) -> Vec<Span<'static>> {
    let (count, seconds) = (meter.count(gauge), meter.window().as_secs());
    let counts = match (gauge.is_polled, count.attempts()) {
        (true, 0) => "no poll counted".to_owned(),
        (true, polls) => format!("{} of {polls} polls", count.reads),
        (false, reads) => counted(reads.into(), "read"),
    };
    let id = gauge.last_id.as_deref().filter(|_| count.reads > 0);
    vec![
        span(format!(" {counts} in {seconds} s  "), PLAIN),
        span(id.unwrap_or_default(), STRONG),
    ]
}

/// The rate as a bar, with a tick at the peak.
fn draw_bar(buffer: &mut Buffer, line: Rect, gauge: &Gauge, rate: Option<f64>) {
    let width = usize::from(line.width);
    let columns =
        |rate: f64| ((rate / gauge.full_scale() * width as f64).round() as usize).min(width);
    let filled = rate.map_or(0, columns);
    let bar = [
        span("█".repeat(filled), colour(gauge, rate)),
        span("░".repeat(width - filled), FAINT),
    ];
    put(buffer, line, bar);
    if let Some(peak) = gauge.peak.map(columns).filter(|peak| *peak > filled) {
        put(
            buffer,
            from_column(line, peak - 1),
            [span("┃", STRONG.not_dim())],
        );
    }
}
