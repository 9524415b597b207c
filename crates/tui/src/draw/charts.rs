//! Traffic and errors over time, and the histogram of latencies.

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use tagwire_core::Time;
use tagwire_doctor::format::{duration, percent};
use tagwire_doctor::{Bin, Bucket, Timeline};

use super::paint::*;
use crate::state::Monitor;
use crate::state::layout::inside;
use crate::text::{Clock, grouped};

/// The room for the scale on the left.
const SCALE: usize = 6;

pub(super) fn draw_traffic(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    let statistics = &monitor.overview().statistics;
    let timeline = &statistics.timeline;
    let [traffic, errors, axis] = Layout::vertical([Fill(4), Fill(3), Length(1)]).areas(area);
    let width = usize::from(area.width).saturating_sub(SCALE);
    let frames = columns(timeline, width, |bucket| bucket.frames);
    let failed = columns(timeline, width, |bucket| bucket.errors);

    let is_timed = timeline.start.is_some() || timeline.buckets.is_empty();
    let (unit, values) = match is_timed {
        true => (
            "frames a second",
            frames.iter().map(|count| count / timeline.step).collect(),
        ),
        false => (
            "bytes a frame",
            ratios(&columns(timeline, width, |bucket| bucket.bytes), &frames),
        ),
    };
    heading(buffer, traffic, false, "Traffic", unit);
    draw_bars(buffer, inside(traffic), &values, ACCENT, |peak| {
        if peak < 9.95 {
            format!("{peak:.1}")
        } else {
            format!("{peak:.0}")
        }
    });

    let total: u64 = timeline.buckets.iter().map(|bucket| bucket.errors).sum();
    heading(
        buffer,
        errors,
        false,
        "Errors",
        &format!(
            "{} of {} frames",
            grouped(total),
            grouped(statistics.frames)
        ),
    );
    draw_bars(
        buffer,
        inside(errors),
        &ratios(&failed, &frames),
        BAD,
        percent,
    );

    let format = |time: Option<Time>| match monitor.clock {
        Clock::Absolute => Clock::Absolute.format(time, monitor.capture.info(), 0),
        _ => match time.map(|time| time.since(Time::ZERO)) {
            None => String::new(),
            Some(since) if since.as_millis() < 10 => "0 s".into(),
            Some(since) => duration(since),
        },
    };
    let (first, last) = match is_timed {
        true => (format(statistics.first), format(statistics.last)),
        false => ("frame 1".into(), grouped(statistics.frames)),
    };
    put_right(
        buffer,
        axis,
        SCALE + first.len() + 1,
        vec![span(last, FAINT)],
    );
    put(buffer, from_column(axis, SCALE), [span(first, FAINT)]);
}

/// The mean count of a bucket in each of `width` columns. A bar takes in enough buckets for a
/// dozen frames, or a steady loop would look ragged.
fn columns(timeline: &Timeline, width: usize, count: fn(&Bucket) -> u64) -> Vec<f64> {
    let (buckets, len) = (&timeline.buckets, timeline.buckets.len());
    let frames = buckets
        .iter()
        .map(|bucket| bucket.frames)
        .sum::<u64>()
        .max(1);
    let enough = ((len as u64 * 12).div_ceil(frames) as usize).min(len / 8);
    let group = len.div_ceil(width.max(1)).max(enough).max(1);
    let mean = |bar: &[Bucket]| bar.iter().map(count).sum::<u64>() as f64 / bar.len() as f64;
    // The bars share the buckets evenly: a last one with a single bucket would stand out.
    let count = (len / group).max(len.min(1));
    let bar = |at: usize| mean(&buckets[at * len / count..(at + 1) * len / count]);
    let bars: Vec<f64> = (0..count).map(bar).collect();
    (0..width)
        .filter_map(|column| bars.get(column * bars.len() / width).copied())
        .collect()
}

fn ratios(parts: &[f64], wholes: &[f64]) -> Vec<f64> {
    parts
        .iter()
        .zip(wholes)
        .map(|(part, whole)| if *whole > 0.0 { part / whole } else { 0.0 })
        .collect()
}

/// Line `y`, from the top, of an upright bar that fills `share` of `height`. Any above zero shows.
pub(super) fn bar_segment(share: f64, y: usize, height: usize) -> &'static str {
    const BARS: [&str; 9] = [" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"];
    let eighths = (share * (height * 8) as f64 - 1e-9).ceil() as usize;
    BARS[eighths.saturating_sub((height - 1 - y) * 8).min(8)]
}

fn draw_bars(
    buffer: &mut Buffer,
    area: Rect,
    values: &[f64],
    style: Style,
    format: impl Fn(f64) -> String,
) {
    let (peak, height) = (
        values.iter().copied().fold(0.0, f64::max),
        usize::from(area.height),
    );
    if peak == 0.0 {
        return put(buffer, from_column(area, SCALE), [span("none", FAINT)]);
    }
    for y in 0..height {
        let bars = values
            .iter()
            .map(|value| bar_segment(value / peak, y, height));
        let scale = if y == 0 {
            format(peak)
        } else if y + 1 == height {
            "0".into()
        } else {
            String::new()
        };
        let scale = span(format!("{:>5} ", tail(&scale, SCALE - 1)), FAINT);
        put(
            buffer,
            line_of(area, y),
            [scale, span(bars.collect::<String>(), style)],
        );
    }
}

pub(super) fn draw_latency(buffer: &mut Buffer, area: Rect, monitor: &Monitor) {
    const BARS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let (statistics, lines) = (&monitor.overview().statistics, inside(area));
    let median = statistics
        .total
        .latency
        .map(|latency| format!("median {}", duration(latency.p50)));
    heading(buffer, area, false, "Latency", &median.unwrap_or_default());
    if statistics.histogram.is_empty() || lines.is_empty() {
        return put(buffer, lines, [span("  no timed serial replies", FAINT)]);
    }
    let join = |bins: &[Bin]| Bin {
        to: bins[bins.len() - 1].to,
        count: bins.iter().map(|bin| bin.count).sum(),
        ..bins[0]
    };
    let bins: Vec<Bin> = statistics
        .histogram
        .chunks(statistics.histogram.len().div_ceil(lines.height.into()))
        .map(join)
        .collect();
    let label = |bin: &Bin| match bin.to {
        Some(to) => format!("{}-{} ms", bin.from.as_millis(), to.as_millis()),
        None => format!("{}+ ms", bin.from.as_millis()),
    };
    let label_width = bins.iter().map(|bin| label(bin).len()).max().unwrap_or(0) + 1;
    let peak = bins.iter().map(|bin| bin.count).max().unwrap_or(1);
    let room = usize::from(lines.width).saturating_sub(label_width + grouped(peak).len() + 3);
    for (y, bin) in bins.iter().enumerate() {
        let eighths = (bin.count * room as u64 * 8).div_ceil(peak.max(1)) as usize;
        let count = if bin.count > 0 {
            format!(" {}", grouped(bin.count))
        } else {
            String::new()
        };
        let bar = span("█".repeat(eighths / 8) + BARS[eighths % 8], GOOD);
        put(
            buffer,
            line_of(lines, y),
            [
                span(format!("{:>label_width$} ", label(bin)), FAINT),
                bar,
                span(count, PLAIN),
            ],
        );
    }
}
