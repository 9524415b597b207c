//! What was measured on a waveform: noise, clipping and the bit clock.

use std::time::Duration;

use tagwire_core::{AirMeasurements, Frame, Protocol, Sender, Severity, Time, Value};

use super::reception::Reception;
use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{percent, rate};

/// Below this, in a single sample, the noise is as strong as half the signal.
const LOW_SNR_DB: f64 = 3.0;
/// Nothing decodes at this ratio, so a frame that has it could not be measured.
const UNMEASURED_SNR_DB: f64 = -20.0;
/// A tag that is carried past is weak as it comes and goes. It is healthy if one frame in so many
/// of its visit is clear of the noise, by a margin that the measurement's own scatter does not reach.
const CLEAR_FRAMES: u64 = 8;
const CLEAR_SNR_DB: f64 = 4.5;
/// A longer pause between a tag's frames ends its visit.
const VISIT_PAUSE: Duration = Duration::from_millis(250);
/// A sine wave spends 7% of its time at its peaks, and a clipped one far more.
const CLIPPED_SHARE: f64 = 0.25;
/// A reader's crystal or resonator keeps well within this.
const CLOCK_ERROR_PERCENT: f64 = 3.0;

const AIR_DAMAGE: &[Cause] = &[Cause::BadChecksum, Cause::BadLength, Cause::Truncated];

/// One measurement over all frames.
#[derive(Clone, Default)]
struct Measurement {
    frames: u64,
    bad: Evidence,
    bad_sum: f64,
}

impl Measurement {
    fn read(&mut self, frame: &Frame, name: &str, is_bad: impl Fn(f64) -> bool) {
        let Some(&Value::Real(value)) = frame.field(name) else {
            return;
        };
        self.frames += 1;
        if is_bad(value) {
            self.bad.add(frame);
            self.bad_sum += value;
        }
    }

    /// The mean of the bad readings and how many they are, if that is a third or more.
    fn verdict(&self) -> Option<(f64, String)> {
        let count = self.bad.count;
        (count > 0 && 3 * count >= self.frames).then(|| {
            (
                self.bad_sum / count as f64,
                rate(count, self.frames, "frame"),
            )
        })
    }
}

/// The SNR of one tag's frames, for as long as it stays.
#[derive(Clone, Default)]
struct Visit {
    id: Option<Value>,
    last: Option<Time>,
    snr: Measurement,
    clear_frames: u64,
}

impl Visit {
    fn is_continued_by(&self, frame: &Frame) -> bool {
        let pause = frame.time.zip(self.last).map(|(now, last)| now.since(last));
        frame
            .field("id")
            .is_none_or(|id| self.id.as_ref() == Some(id))
            && pause.is_none_or(|pause| pause < VISIT_PAUSE)
    }

    fn add(&mut self, frame: &Frame) {
        self.id = self.id.take().or_else(|| frame.field("id").cloned());
        self.last = frame.end.or(frame.time);
        self.snr.read(frame, "snr_db", |snr| {
            UNMEASURED_SNR_DB < snr && snr < LOW_SNR_DB
        });
        let is_clear = matches!(frame.field("snr_db"), Some(&Value::Real(it)) if it > CLEAR_SNR_DB);
        self.clear_frames += u64::from(is_clear);
    }

    fn add_to(&self, all: &mut Measurement) {
        all.frames += self.snr.frames;
        if CLEAR_FRAMES * self.clear_frames < self.snr.frames {
            all.bad.merge(&self.snr.bad);
            all.bad_sum += self.snr.bad_sum;
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Signal {
    reception: Reception,
    /// Of the visits before the current one.
    snr: Measurement,
    visit: Visit,
    clipping: Measurement,
    clock: Measurement,
    clipped_and_damaged: u64,
}

impl Signal {
    pub(super) fn observe(&mut self, frame: &Frame) {
        self.reception.observe(frame);
        if frame.from == Sender::Reader {
            return;
        }
        let clipped_before = self.clipping.bad.count;
        if !self.visit.is_continued_by(frame) {
            std::mem::take(&mut self.visit).add_to(&mut self.snr);
        }
        self.visit.add(frame);
        self.clipping
            .read(frame, "clipping", |share| share > CLIPPED_SHARE);
        self.clipped_and_damaged +=
            u64::from(self.clipping.bad.count > clipped_before && frame.is_damaged());
        // An unknown family has no clock that it should keep, and a described one is made with few.
        let format = tagwire_spec::tag(frame.protocol);
        let is_clock_known = match (format, frame.field("nominal_clock")) {
            (Some(format), Some(&Value::Number(clock))) => {
                format.clocks.iter().any(|it| i64::from(*it) == clock)
            }
            _ => frame.protocol != Protocol::Raw,
        };
        if is_clock_known {
            self.clock.read(frame, "clock_error_percent", |error| {
                error.abs() > CLOCK_ERROR_PERCENT
            });
        }
    }

    pub(super) fn diagnose(&self, recordings: &[AirMeasurements], out: &mut Vec<Candidate>) {
        let causes = self.reception.diagnose(recordings, out);
        let has_alarm = |wanted: &[Cause]| {
            (causes.iter())
                .any(|(cause, severity)| wanted.contains(cause) && *severity > Severity::Note)
        };
        let is_clipped = causes.iter().any(|(cause, _)| *cause == Cause::Clipping);
        // What else is in the signal counts as noise in a frame's SNR.
        let is_disturbed = is_clipped
            || causes.iter().any(|it| it.0 == Cause::Undersampled)
            || has_alarm(&[
                Cause::SecondCarrier,
                Cause::TwoTags,
                Cause::Hum,
                Cause::LowSnr,
            ]);
        let mut all = self.snr.clone();
        self.visit.add_to(&mut all);
        if let Some((snr, frames)) = all.verdict().filter(|_| !is_disturbed) {
            let message = format!("The signal-to-noise ratio is about {snr:.1} dB in {frames}.");
            let candidate = all.bad.suggests(Cause::LowSnr, Severity::Warning, message);
            out.push(candidate.explains(AIR_DAMAGE, all.frames));
        }
        if let Some((share, frames)) = self.clipping.verdict().filter(|_| !is_clipped) {
            // Two levels survive clipping, so it only matters where frames are lost.
            let (severity, harm) = match self.clipped_and_damaged {
                0 => (Severity::Note, "No frame is lost to it."),
                _ => (Severity::Warning, "Some frames are damaged."),
            };
            let message = format!(
                "{} of the samples are at the recorder's limits in {frames}. {harm}",
                percent(share)
            );
            let candidate = self
                .clipping
                .bad
                .suggests(Cause::Clipping, severity, message);
            out.push(candidate.explains(AIR_DAMAGE, self.clipped_and_damaged));
        }
        if let Some((error, frames)) = self.clock.verdict() {
            let way = if error > 0.0 { "fast" } else { "slow" };
            let message = format!(
                "The tag's bits come {:.1}% too {way} in {frames}.",
                error.abs()
            );
            out.push(
                self.clock
                    .bad
                    .suggests(Cause::ClockError, Severity::Warning, message),
            );
        }
    }
}
