//! When things happened, in words.

use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tagwire_core::Time;
use tagwire_doctor::{Diagnosis, Episode, Report};

/// From this length on, hundredths of a second are of no interest.
const LONG: Duration = Duration::from_secs(120);
const DAY: Duration = Duration::from_secs(86400);

pub(super) fn date(report: &Report, time: Time, format: &str) -> Option<String> {
    let moment = Timestamp::from_nanosecond(report.info.unix_nanos(time)?.into()).ok()?;
    let local = moment.to_zoned(TimeZone::system());
    Some(local.strftime(format).to_string())
}

/// True if the capture is long enough for whole seconds to do.
pub(super) fn is_long(report: &Report) -> bool {
    report.statistics.duration() >= Some(LONG)
}

/// The time of day if the capture has a date, or else the time from its start.
pub(super) fn format_time(report: &Report, time: Time) -> String {
    let format = match report.statistics.duration() {
        length if length >= Some(DAY) => "%b %d %H:%M:%S",
        _ if is_long(report) => "%H:%M:%S",
        _ => "%H:%M:%S%.2f",
    };
    date(report, time, format).unwrap_or_else(|| format!("{:.2} s", time.seconds()))
}

/// The same to the millisecond.
pub(super) fn format_exact_time(report: &Report, time: Time) -> String {
    date(report, time, "%H:%M:%S%.3f").unwrap_or_else(|| format!("{:.3} s", time.seconds()))
}

/// The first `most` episodes of a diagnosis that has several.
pub(super) fn episodes(report: &Report, diagnosis: &Diagnosis, most: usize) -> Option<String> {
    let all = &diagnosis.episodes;
    let describe = |episode: &Episode| episode.describe(|time| format_time(report, time));
    let listed = Vec::from_iter(all.iter().take(most).map(describe)).join(", ");
    let rest = all.get(most..).filter(|rest| !rest.is_empty());
    let rest = rest.map(|rest| format!(" and {} more", rest.len()));
    (all.len() > 1).then(|| format!("Episodes: {listed}{}.", rest.unwrap_or_default()))
}
