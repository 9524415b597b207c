//! Which range of a capture is wanted.

use anyhow::{Context, ensure};
use jiff::Timestamp;
use tagwire_core::{CaptureInfo, Frame, Time};
use tagwire_export::frames::local_date;
use tagwire_pipeline::Frames;

use super::moment::{Recurring, TimeSpec};
use crate::report;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Time window")]
pub(crate) struct WindowArgs {
    /// Start at TIME: seconds from the capture's start, 03:12, 'tuesday 03:12',
    /// '2026-12-22 03:12' or RFC 3339; local time unless a zone follows
    #[arg(long, value_name = "TIME")]
    since: Option<TimeSpec>,

    /// End at TIME
    #[arg(long, value_name = "TIME")]
    until: Option<TimeSpec>,
}

impl WindowArgs {
    pub(crate) fn is_given(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    /// Finds the moments in the capture, and says which dates they turned out to be.
    pub(crate) fn resolve(&self, frames: &Frames) -> anyhow::Result<Window> {
        let locate = |flag, moment: &Option<TimeSpec>, origin| {
            let located = moment.as_ref().map(|it| locate(flag, it, origin, frames));
            located.transpose()
        };
        let since = locate("--since", &self.since, None)?;
        let until = locate("--until", &self.until, since)?;
        let is_in_order = since.zip(until).is_none_or(|(since, until)| since <= until);
        ensure!(is_in_order, "--until is earlier than --since");
        Ok(Window {
            since,
            until,
            seen: None,
            latest: None,
            has_untimed: false,
            has_matched: false,
        })
    }
}

fn locate(
    flag: &str,
    moment: &TimeSpec,
    since: Option<Time>,
    frames: &Frames,
) -> anyhow::Result<Time> {
    let undated = || format!("the capture has no date: give {flag} in seconds from its start");
    let start = || date(frames.info(), Time::ZERO).with_context(undated);
    let moment = match moment {
        TimeSpec::Elapsed(elapsed) => return Ok(Time::ZERO + *elapsed),
        TimeSpec::Dated(moment) => *moment,
        TimeSpec::Recurring(recurring) => occurrence(recurring, start()?, since, frames)
            .with_context(|| format!("{flag} is outside the calendar"))?,
    };
    let time = time_of(moment, start()?);
    let (date, seconds) = (local_date(moment), time.seconds());
    report::note(format_args!(
        "{flag} is {date}, {seconds:.3} s from the capture's start"
    ));
    Ok(time)
}

/// The first one after `--since`, or else the first within the capture, or else the nearest to it.
fn occurrence(
    of: &Recurring,
    start: Timestamp,
    since: Option<Time>,
    frames: &Frames,
) -> Option<Timestamp> {
    if let Some(since) = since {
        return Some(of.around(date(frames.info(), since)?)?.1);
    }
    let (first, _) = frames.extent_up_to(Time::MIN).unwrap_or_default();
    let (before, after) = of.around(date(frames.info(), first)?)?;
    // A pipe cannot be looked through, and is taken to be long enough.
    let Some((_, last)) = frames.extent_up_to(time_of(after, start)) else {
        return Some(after);
    };
    let is_nearer = first.since(time_of(before, start)) < time_of(after, start).since(last);
    Some(if is_nearer { before } else { after })
}

fn date(info: &CaptureInfo, time: Time) -> Option<Timestamp> {
    Timestamp::from_nanosecond(info.unix_nanos(time)?.into()).ok()
}

fn time_of(moment: Timestamp, start: Timestamp) -> Time {
    let nanos = moment.duration_since(start).as_nanos();
    Time::from_nanos(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
}

/// A range of time, both ends included, and what it has met so far.
pub(crate) struct Window {
    since: Option<Time>,
    until: Option<Time>,
    seen: Option<Time>,
    latest: Option<Time>,
    has_untimed: bool,
    has_matched: bool,
}

impl Window {
    pub(crate) fn is_everything(&self) -> bool {
        self.since.is_none() && self.until.is_none()
    }

    /// A frame without a time goes with the frame before it.
    pub(crate) fn includes(&mut self, frame: &Frame) -> bool {
        if self.is_everything() {
            return true;
        }
        self.latest = frame.time.or(self.latest);
        self.seen = self.seen.or(frame.time);
        self.has_untimed |= frame.time.is_none();
        let is_inside = self.latest.is_some_and(|time| {
            self.since.is_none_or(|since| since <= time) && self.until.is_none_or(|it| time <= it)
        });
        self.has_matched |= is_inside;
        is_inside
    }

    /// At the capture's end: explains why the window was empty, if it was.
    pub(crate) fn explain(&self, info: &CaptureInfo) -> anyhow::Result<()> {
        let Some((first, last)) = self.seen.zip(self.latest) else {
            let problem = "the capture has no times: pick frames by number, as in --filter 'n > 9'";
            ensure!(!self.has_untimed, problem);
            return Ok(());
        };
        if !self.has_matched {
            let seconds = |time: Time| format!("{:.3} s", time.seconds());
            let [first, last] =
                [first, last].map(|it| date(info, it).map_or(seconds(it), local_date));
            report::warning(format_args!(
                "no frame is in that window: the capture runs from {first} to {last}"
            ));
        }
        Ok(())
    }
}
