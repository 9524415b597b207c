//! The page's plots, in inline SVG: rows of bars over one axis of time.
//!
//! Widths are percentages, so a plot fits any screen while its text keeps its size.

use std::time::Duration;

use maud::{Markup, html};
use tagwire_core::Time;
use tagwire_doctor::format::{counted, duration};
use tagwire_doctor::{Bin, Bucket, Diagnosis, Episode, Report};

use super::times;

/// The room above a row for its name.
const HEADING: f64 = 22.0;
const GAP: f64 = 4.0;
const AXIS_HEIGHT: f64 = 22.0;
const SPAN_HEIGHT: f64 = 6.0;
const MAX_TICKS: f64 = 8.0;
/// The steps of an axis that reads as a clock, in seconds.
const CLOCK_STEPS: [f64; 11] = [
    30., 60., 120., 300., 600., 900., 1800., 3600., 7200., 21600., 43200.,
];

/// Rows stacked from the top.
#[derive(Default)]
struct Plot {
    rows: Vec<Markup>,
    height: f64,
}

impl Plot {
    fn add(&mut self, name: &str, scale: &str, height: f64, row: Markup) {
        self.rows.push(html! {
            g transform={"translate(0 " (self.height + HEADING) ")"} {
                text.name x="0" y="-5" { (name) }
                text x="100%" y="-5" text-anchor="end" { (scale) }
                (row)
            }
        });
        self.height += HEADING + height + GAP;
    }

    /// Adds a row with a bar for each value of each series, the later series in front.
    fn add_bars(
        &mut self,
        name: &str,
        height: f64,
        series: &[(&str, Vec<f64>)],
        format: impl Fn(f64) -> String,
    ) {
        let values = series.iter().flat_map(|(_, values)| values);
        let top = values.copied().fold(0.0, f64::max);
        let (scale, height) = match top > 0.0 {
            true => (format!("up to {}", format(top)), height),
            false => ("none".to_owned(), 1.0),
        };
        let row = html! {
            line.grid x1="0" x2="100%" y1=(height) y2=(height) {}
            @for (class, values) in series {
                @let step = 1.0 / values.len() as f64;
                @for (index, value) in values.iter().enumerate().filter(|(_, value)| **value > 0.0) {
                    // One error among thousands must still show.
                    @let tall = (value / top * height).round().max(2.0);
                    rect.(class) x=(percent(step * index as f64)) y=(height - tall) width=(percent(step * 0.85)) height=(tall) {
                        title { (format(*value)) }
                    }
                }
            }
        };
        self.add(name, &scale, height, row);
    }

    fn finish(self, description: &str, report: &Report) -> Markup {
        let anchor = |share: f64| match share {
            ..0.06 => "start",
            0.94.. => "end",
            _ => "middle",
        };
        html! {
            svg height=(self.height + AXIS_HEIGHT) role="img" aria-label=(description) {
                @for row in &self.rows { (row) }
                @for (index, (share, label)) in ticks(report).into_iter().enumerate() {
                    line.tick x1=(percent(share)) x2=(percent(share)) y1=(self.height - GAP) y2=(self.height + 2.0) {}
                    text.minor[index % 2 == 1] x=(percent(share)) y=(self.height + 16.0) text-anchor=(anchor(share)) { (label) }
                }
            }
        }
    }
}

/// A share of the plot's width.
fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share.clamp(0.0, 1.0))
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
fn axis_length(report: &Report) -> f64 {
    let timeline = &report.statistics.timeline;
    timeline.step * timeline.buckets.len() as f64
}

/// The least of 1, 2, 5, 10, 20 and so on that is no less than `least`.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
    steps.find(|step| *step >= least).unwrap_or(10.0 * decade)
}

/// Round times or frame numbers, each with its share of the axis.
fn ticks(report: &Report) -> Vec<(f64, String)> {
    let (start, extent) = (report.statistics.timeline.start, axis_length(report));
    let least = (extent / MAX_TICKS).max(if start.is_some() { 0.01 } else { 1.0 });
    let date = start
        .and_then(|start| report.info.unix_nanos(start))
        .filter(|_| times::is_long(report));
    let (origin, step) = match date {
        Some(nanos) => {
            let step = CLOCK_STEPS.into_iter().find(|step| *step >= least);
            (
                nanos as f64 / 1e9,
                step.unwrap_or(86400.0 * round_step(least / 86400.0).max(1.0)),
            )
        }
        None => (start.map_or(1.0, Time::seconds), round_step(least)),
    };
    let label = |place: f64| match start {
        Some(start) if date.is_some() => {
            times::format_time(report, start + Duration::from_secs_f64(place + 0.5))
        }
        Some(_) => format!(
            "{:.*} s",
            -step.log10().floor().min(0.0) as usize,
            origin + place
        ),
        None => format!("frame {}", origin + place),
    };
    let first = (-origin).rem_euclid(step);
    let places = (0..=MAX_TICKS as u32).map(|tick| first + f64::from(tick) * step);
    places
        .filter(|place| *place <= extent)
        .map(|place| (place / extent, label(place)))
        .collect()
}

/// From when to when an episode of a diagnosis lasted.
fn span(report: &Report, diagnosis: &Diagnosis, episode: &Episode) -> Option<Markup> {
    const MIN_WIDTH: f64 = 0.006;
    let start = report.statistics.timeline.start?;
    let place = |time: Time| time.since(start).as_secs_f64() / axis_length(report);
    let (from, to) = (
        place(episode.first?).min(1.0 - MIN_WIDTH),
        place(episode.last?),
    );
    Some(html! {
        rect.span.(diagnosis.severity) x=(percent(from)) y="0" width=(percent((to - from).max(MIN_WIDTH))) height=(SPAN_HEIGHT) rx="2" {}
    })
}

pub(super) fn timeline(report: &Report) -> Markup {
    let timeline = &report.statistics.timeline;
    if timeline.buckets.is_empty() {
        return html! {};
    }
    let mut plot = Plot::default();
    let counts = |count: fn(&Bucket) -> u64| series(report, |bucket| count(bucket) as f64);
    let rows = [
        (
            "Serial frames",
            "bar",
            counts(|bucket| bucket.frames - bucket.air_frames),
        ),
        ("Air frames", "bar", counts(|bucket| bucket.air_frames)),
        ("Tag reads", "bar", counts(|bucket| bucket.reads)),
        ("Errors", "bad", counts(|bucket| bucket.errors)),
    ];
    for (name, class, values) in rows {
        if !name.ends_with("frames") || values.iter().any(|value| *value > 0.0) {
            plot.add_bars(name, 40.0, &[(class, values)], |count| count.to_string());
        }
    }
    for diagnosis in &report.diagnoses {
        let spans = Vec::from_iter(
            diagnosis
                .episodes
                .iter()
                .filter_map(|it| span(report, diagnosis, it)),
        );
        if !spans.is_empty() {
            let row = html! { @for span in spans { (span) } };
            let place = diagnosis.place().unwrap_or_default();
            plot.add(diagnosis.cause.title(), &place, SPAN_HEIGHT, row);
        }
    }
    let step = match timeline.start {
        Some(_) => duration(Duration::from_secs_f64(timeline.step)),
        None => counted(timeline.step as u64, "frame"),
    };
    html! {
        section {
            h2 { "Timeline" }
            p.faint { "Each bar covers " (step) ". “No tag” is not an error." }
            (plot.finish("Frames, tag reads and errors over time", report))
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
    let mut plot = Plot::default();
    plot.add_bars(
        "Mean (dark) and longest (pale)",
        90.0,
        &[longest, mean],
        |seconds| duration(Duration::from_secs_f64(seconds)),
    );
    html! {
        section {
            h2 { "Latency" }
            p.faint {
                "From the end of a request to its reply. Half of the replies came within "
                (duration(latency.p50)) ", and all within " (duration(latency.max)) "."
            }
            (plot.finish("Mean and longest latency over time", report))
            (histogram(&report.statistics.histogram))
        }
    }
}

fn histogram(bins: &[Bin]) -> Markup {
    let label = |bin: &Bin| match (bin.from.as_millis(), bin.to.map(|to| to.as_millis())) {
        (from, Some(to @ ..=1000)) => format!("{from}–{to} ms"),
        (from, Some(to)) => format!("{}–{} s", from / 1000, to / 1000),
        (from, None) => format!("≥ {} s", from / 1000),
    };
    let top = bins.iter().map(|bin| bin.count).max().unwrap_or(1) as f64;
    html! {
        table.histogram {
            thead { tr { th.number { "latency" } th.number { "replies" } th {} } }
            tbody {
                @for bin in bins { tr {
                    td.number { (label(bin)) }
                    td.number { (bin.count) }
                    td { @if bin.count > 0 {
                        svg height="10" aria-hidden="true" { rect.bar width=(percent((bin.count as f64 / top).max(0.004))) height="10" {} }
                    } }
                } }
            }
        }
    }
}
