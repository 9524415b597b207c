//! What was measured on a waveform: noise, clipping and the bit clock.

use tagwire_core::{Frame, Protocol, Sender, Severity, Value};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{percent, rate};

/// Below this, in a single sample, the noise is as strong as half the signal.
const LOW_SNR_DB: f64 = 3.0;
/// Nothing decodes at this ratio, so a frame that has it could not be measured.
const UNMEASURED_SNR_DB: f64 = -20.0;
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

#[derive(Clone, Default)]
pub(super) struct Signal {
    snr: Measurement,
    clipping: Measurement,
    clock: Measurement,
    clipped_and_damaged: u64,
}

impl Signal {
    pub(super) fn observe(&mut self, frame: &Frame) {
        if frame.from == Sender::Reader {
            return;
        }
        let clipped_before = self.clipping.bad.count;
        self.snr.read(frame, "snr_db", |snr| {
            UNMEASURED_SNR_DB < snr && snr < LOW_SNR_DB
        });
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

    pub(super) fn diagnose(&self, out: &mut Vec<Candidate>) {
        if let Some((snr, frames)) = self.snr.verdict() {
            let message = format!("The signal-to-noise ratio is about {snr:.1} dB in {frames}.");
            let candidate = self
                .snr
                .bad
                .suggests(Cause::LowSnr, Severity::Warning, message);
            out.push(candidate.explains(AIR_DAMAGE, self.snr.frames));
        }
        if let Some((share, frames)) = self.clipping.verdict() {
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
