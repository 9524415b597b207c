//! The page's plots, in inline SVG: rows of bars over one axis of time.

use std::time::Duration;

use maud::{Markup, html};
use tagwire_core::Time;
use tagwire_doctor::words::{counted, duration};
use tagwire_doctor::{Bin, Bucket, Diagnosis, Report};

use super::sheet;

const WIDTH: f64 = 860.0;
/// Where the bars start and end; the rows' names and scales stand to the left.
const LEFT: f64 = 170.0;
const RIGHT: f64 = WIDTH - 36.0;
const GAP: f64 = 16.0;
const AXIS_HEIGHT: f64 = 22.0;
const SPAN_HEIGHT: f64 = 8.0;
const MOST_TICKS: f64 = 7.0;

/// Rows stacked from the top.
struct Plot {
    rows: Vec<Markup>,
    height: f64,
}

impl Plot {
    fn new() -> Plot {
        Plot {
            rows: Vec::new(),
            height: GAP / 2.0,
        }
    }

    fn add(&mut self, name: &str, height: f64, row: Markup) {
        self.rows.push(html! {
            g transform={"translate(0 " (self.height) ")"} { text.name x="0" y=(height / 2.0 + 4.0) { (name) } (row) }
        });
        self.height += height + GAP;
    }

    /// Adds a row with a bar for each value of each series, the later series in front.
    fn add_bars(
        &mut self,
        name: &str,
        height: f64,
        series: &[(&str, Vec<f64>)],
        spell: impl Fn(f64) -> String,
    ) {
        let top = series
            .iter()
            .flat_map(|(_, values)| values)
            .copied()
            .fold(0.0, f64::max);
        let row = html! {
            @if top > 0.0 {
                line.grid x1=(LEFT) x2=(RIGHT) y1="0" y2="0" {}
                text x=(LEFT - 6.0) y="4" text-anchor="end" { (spell(top)) }
            }
            line.grid x1=(LEFT) x2=(RIGHT) y1=(height) y2=(height) {}
            text x=(LEFT - 6.0) y=(height + 2.0) text-anchor="end" { "0" }
            @for (class, values) in series {
                @let step = (RIGHT - LEFT) / values.len() as f64;
                @for (index, value) in values.iter().enumerate().filter(|(_, value)| **value > 0.0) {
                    // One error among thousands must still show.
                    @let tall = (value / top * height).max(1.5);
                    rect.(class) x=(round(LEFT + step * index as f64)) y=(round(height - tall)) width=(round(step * 0.85)) height=(round(tall)) {
                        title { (spell(*value)) }
                    }
                }
            }
        };
        self.add(name, height, row);
    }

    /// The plot, with labels below it at these shares of its width.
    fn finish(self, description: &str, labels: &[(f64, String)]) -> Markup {
        let foot = self.height - GAP;
        html! {
            div.wide {
                svg viewBox={"0 0 " (WIDTH) " " (foot + AXIS_HEIGHT)} role="img" aria-label=(description) {
                    @for row in &self.rows { (row) }
                    @for (share, label) in labels {
                        line.grid x1=(x(*share)) x2=(x(*share)) y1=(foot) y2=(foot + 5.0) {}
                        text x=(x(*share)) y=(foot + 18.0) text-anchor="middle" { (label) }
                    }
                }
            }
        }
    }
}

fn round(length: f64) -> f64 {
    (length * 10.0).round() / 10.0
}

fn x(share: f64) -> f64 {
    round(LEFT + share.clamp(0.0, 1.0) * (RIGHT - LEFT))
}

fn series(report: &Report, value: impl Fn(&Bucket) -> f64) -> Vec<f64> {
    report
        .statistics
        .timeline
        .buckets
        .iter()
        .map(value)
        .collect()
}

/// How many seconds, or without times how many frames, the axis covers.
fn extent(report: &Report) -> f64 {
    let timeline = &report.statistics.timeline;
    timeline.step * timeline.buckets.len() as f64
}

fn time_labels(report: &Report) -> Vec<(f64, String)> {
    let (start, extent) = (report.statistics.timeline.start, extent(report));
    let least = (extent / MOST_TICKS).max(if start.is_some() { 0.01 } else { 1.0 });
    let decade = 10f64.powf(least.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|digit| digit * decade)
        .into_iter()
        .find(|step| *step >= least)
        .unwrap_or(10.0 * decade);
    let label = |place: f64| match start {
        Some(start) => {
            sheet::moment(report, start + Duration::from_secs_f64(place)).replace(".00 s", " s")
        }
        None => format!("frame {place}"),
    };
    let places = (0..=(extent / step) as u32).map(|tick| f64::from(tick) * step);
    places.map(|place| (place / extent, label(place))).collect()
}

/// From when to when a diagnosis was seen.
fn span(report: &Report, diagnosis: &Diagnosis) -> Option<Markup> {
    let start = report.statistics.timeline.start?;
    let place = |time: Time| x(time.since(start).as_secs_f64() / extent(report));
    let (from, to) = (place(diagnosis.first?), place(diagnosis.last?));
    Some(
        html! { rect.span.(diagnosis.severity) x=(from) y="0" width=(round(to - from).max(3.0)) height=(SPAN_HEIGHT) rx="2" {} },
    )
}

pub(super) fn timeline(report: &Report) -> Markup {
    let timeline = &report.statistics.timeline;
    if timeline.buckets.is_empty() {
        return html! {};
    }
    let mut plot = Plot::new();
    let rows = [
        (
            "Serial frames",
            "bar",
            series(report, |bucket| (bucket.frames - bucket.air_frames) as f64),
        ),
        (
            "Air frames",
            "bar",
            series(report, |bucket| bucket.air_frames as f64),
        ),
        (
            "Tag reads",
            "bar",
            series(report, |bucket| bucket.reads as f64),
        ),
        (
            "Errors",
            "bad",
            series(report, |bucket| bucket.errors as f64),
        ),
    ];
    for (name, class, values) in rows {
        if !name.ends_with("frames") || values.iter().any(|value| *value > 0.0) {
            plot.add_bars(name, 44.0, &[(class, values)], |count| count.to_string());
        }
    }
    for diagnosis in &report.diagnoses {
        if let Some(span) = span(report, diagnosis) {
            plot.add(diagnosis.cause.name(), SPAN_HEIGHT, span);
        }
    }
    let step = match timeline.start {
        Some(_) => duration(Duration::from_secs_f64(timeline.step)),
        None => counted(timeline.step as u64, "frame"),
    };
    html! {
        section {
            h2 { "Timeline" }
            p.faint { "Each bar counts " (step) ". “No tag” is not an error." }
            (plot.finish("Frames, tag reads and errors over time", &time_labels(report)))
        }
    }
}

pub(super) fn latency(report: &Report) -> Markup {
    let Some(latency) = report.statistics.total.latency else {
        return html! {};
    };
    let seconds = |length: Option<Duration>| length.unwrap_or_default().as_secs_f64();
    let longest = ("pale", series(report, |bucket| seconds(bucket.max_latency)));
    let mean = (
        "bar",
        series(report, |bucket| seconds(bucket.mean_latency())),
    );
    let mut plot = Plot::new();
    plot.add_bars("Over time", 90.0, &[longest, mean], |seconds| {
        duration(Duration::from_secs_f64(seconds))
    });
    html! {
        section {
            h2 { "Latency" }
            p.faint {
                "From the end of a request to its reply: " (duration(latency.p50)) " in the median, "
                (duration(latency.max)) " at most. Dark bars are the mean, and pale ones the longest."
            }
            (plot.finish("Mean and longest latency over time", &time_labels(report)))
            (histogram(&report.statistics.histogram))
        }
    }
}

fn histogram(bins: &[Bin]) -> Markup {
    let label = |(index, bin): (usize, &Bin)| {
        let (from, to) = (bin.from.as_millis(), bin.to.map(|to| to.as_millis()));
        let text = match to {
            Some(to @ ..=1000) => format!(
                "{from}–{to}{}",
                if bins.len() < 9 || index == 0 {
                    " ms"
                } else {
                    ""
                }
            ),
            Some(to) => format!("{}–{} s", from / 1000, to / 1000),
            None => format!("≥ {} s", from / 1000),
        };
        ((index as f64 + 0.425) / bins.len() as f64, text)
    };
    let mut plot = Plot::new();
    let counts = bins.iter().map(|bin| bin.count as f64).collect();
    plot.add_bars("Replies", 70.0, &[("bar", counts)], |count| {
        count.to_string()
    });
    plot.finish(
        "Replies by latency",
        &bins.iter().enumerate().map(label).collect::<Vec<_>>(),
    )
}
