//! Why a waveform gives no identity, or a poor one, from what was measured of the field.

use std::time::Duration;

use tagwire_core::{AirMeasurements, Condition, Frame, Protocol, Sender, Severity, Wire};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{counted, listed, percent};

/// A little over a frame of EM4100 or FDX-B, which is the least that gives an ID.
const SHORTEST_RECORDING: Duration = Duration::from_millis(35);

/// A frame of 64 bits shows its cycle after this many, and the usual cards give their ID.
const BITS_FOR_A_CYCLE: usize = 128;

/// With fewer samples a second, the subcarriers of FSK and PSK may be lost.
const SUBCARRIER_RATE: f64 = 44e3;

/// A second carrier with less than this share of the reader's amplitude is weaker than most tags.
const HARMLESS_LEVEL: f32 = 0.01;

/// What the air's frames gave.
#[derive(Clone, Default)]
pub(super) struct Reception {
    /// The frames of tags that are of a known family, or whose bits repeat.
    whole: Evidence,
    /// The other frames of tags, and the most bits in one of them.
    pieces: Evidence,
    longest_piece: usize,
    commands: Evidence,
    has_known_family: bool,
    /// What is known of the bits of no known family, in words.
    unknown: Option<String>,
}

impl Reception {
    pub(super) fn observe(&mut self, frame: &Frame) {
        let is_whole = frame.protocol != Protocol::Raw || frame.field("cycle_bits").is_some();
        self.has_known_family |= frame.protocol != Protocol::Raw;
        if frame.protocol == Protocol::Raw && frame.from == Sender::Tag && self.whole.count == 0 {
            self.unknown = describe_bits(frame);
        }
        match &frame.wire {
            _ if frame.from == Sender::Reader => self.commands.add(frame),
            Wire::Bits(bits) if !is_whole => {
                self.pieces.add(frame);
                self.longest_piece = self.longest_piece.max(bits.len());
            }
            _ => self.whole.add(frame),
        }
    }

    /// Raises the causes in these recordings, one of each kind, and returns them.
    pub(super) fn diagnose(
        &self,
        recordings: &[AirMeasurements],
        out: &mut Vec<Candidate>,
    ) -> Vec<(Cause, Severity)> {
        let mut found: Vec<(Cause, Severity, String)> = Vec::new();
        for recording in recordings {
            let each = recording.conditions.iter();
            found.extend(each.filter_map(|it| self.disturbance(it, recording)));
        }
        let is_explained = found.iter().any(|it| it.1 > Severity::Note);
        if self.whole.count == 0 && !is_explained {
            let longest = recordings.iter().max_by_key(|it| it.duration);
            found.extend(longest.and_then(|it| self.absence(it)));
        }
        if !self.has_known_family && found.iter().all(|it| it.1 == Severity::Note) {
            let note = |message| (Cause::UnknownTag, Severity::Note, message);
            found.extend(self.unknown.clone().map(note));
        }
        found.sort_by_key(|it| (it.0, std::cmp::Reverse(it.1)));
        found.dedup_by_key(|it| it.0);
        let candidate = |(cause, severity, message)| {
            let evidence = match cause {
                Cause::NoTagAnswers => &self.commands,
                _ if self.whole.count > 0 => &self.whole,
                _ => &self.pieces,
            };
            evidence.suggests(cause, severity, message)
        };
        let causes = found.iter().map(|it| (it.0, it.1)).collect();
        out.extend(found.into_iter().map(candidate));
        causes
    }

    /// What is in a tag's way.
    fn disturbance(
        &self,
        condition: &Condition,
        recording: &AirMeasurements,
    ) -> Option<(Cause, Severity, String)> {
        let is_read = self.whole.count > 0;
        // A fault of the recording alone does no harm once the tag is read.
        let of_recording = if is_read {
            Severity::Note
        } else {
            Severity::Warning
        };
        let outcome = match is_read {
            true => "The tag was read here, but a reader may fail.",
            false => "No tag was read.",
        };
        let harm = if is_read {
            "The tag was read all the same."
        } else {
            outcome
        };
        Some(match *condition {
            Condition::SecondCarrier { offset, level } => (
                Cause::SecondCarrier,
                if level < HARMLESS_LEVEL {
                    Severity::Note
                } else {
                    Severity::Warning
                },
                format!(
                    "A second carrier is {} {} the reader's, with {} of its amplitude. {outcome}",
                    frequency(offset.abs()),
                    if offset > 0.0 { "above" } else { "below" },
                    percent(level.into()),
                ),
            ),
            Condition::Beat { hertz } => (
                Cause::SecondCarrier,
                Severity::Warning,
                format!(
                    "There is a steady tone of {}. In a field's envelope, that is the beat of a second carrier so far from the reader's. {outcome}",
                    frequency(hertz)
                ),
            ),
            Condition::TwoTags { ref ids } => {
                let which = match &ids[..] {
                    [] => ", and neither can be read".to_owned(),
                    [id] => format!(", of which one is {id}"),
                    _ => format!(": {}", listed(ids.iter().cloned())),
                };
                (
                    Cause::TwoTags,
                    Severity::Warning,
                    format!("Two tags talk at once{which}."),
                )
            }
            Condition::ClippedCarrier { share } => (
                Cause::Clipping,
                of_recording,
                format!(
                    "{} of the carrier's samples are at the recorder's limits, which cuts off the peaks that a tag modulates. {harm}",
                    percent(share.into())
                ),
            ),
            Condition::Alias { hertz } => (
                Cause::Undersampled,
                of_recording,
                format!(
                    "The tone of {} is what a carrier turns into at {:.0} samples a second. {harm}",
                    frequency(hertz),
                    recording.sample_rate
                ),
            ),
            Condition::Hum { hertz } => (
                Cause::Hum,
                of_recording,
                format!("Much of the signal is hum of {}. {harm}", frequency(hertz)),
            ),
            _ => return None,
        })
    }

    /// Why there is no whole frame of a tag, where nothing is in its way.
    fn absence(&self, recording: &AirMeasurements) -> Option<(Cause, Severity, String)> {
        let conditions = || recording.conditions.iter();
        let has = |condition| conditions().any(|it| *it == condition);
        let field = conditions().find_map(|it| match it {
            Condition::Field { hertz: Some(hertz) } => {
                Some(format!("The field is on at {:.1} kHz", hertz / 1e3))
            }
            Condition::Field { hertz: None } => Some("The field is on".to_owned()),
            _ => None,
        });
        let modulation = conditions().find_map(|it| match it {
            Condition::Modulation { period } => Some(*period),
            _ => None,
        });
        let pulses = conditions().find_map(|it| match it {
            Condition::Pulses { hertz } => Some(frequency(*hertz)),
            _ => None,
        });
        let millis = |duration: Duration| duration.as_secs_f64() * 1e3;
        let warning = |cause, message| Some((cause, Severity::Warning, message));
        if self.commands.count > 0 {
            // A reader that polls an empty field is healthy.
            let commands = counted(self.commands.count, "command");
            let message = format!("No tag's answer was heard to the reader's {commands}.");
            let is_visible = !has(Condition::TwoLevels) && self.pieces.count == 0;
            return is_visible.then_some((Cause::NoTagAnswers, Severity::Note, message));
        }
        // A tag modulates all the time, so even a short stretch of plain carrier shows there is none.
        let is_plain = field.is_some() && modulation.is_none() && self.pieces.count == 0;
        let is_telling = is_plain && recording.duration > SHORTEST_RECORDING / 4;
        if recording.duration < SHORTEST_RECORDING && !is_telling {
            let (length, needed) = (millis(recording.duration), millis(SHORTEST_RECORDING));
            let message = format!(
                "The recording lasts {length:.1} ms, and most tags need {needed} ms or more for one frame."
            );
            return warning(Cause::TooShort, message);
        }
        if self.pieces.count == 1 && self.longest_piece < BITS_FOR_A_CYCLE {
            let bits = self.longest_piece;
            let message = format!(
                "A tag was heard for only {bits} bits, which hold no whole frame that could be confirmed."
            );
            return warning(Cause::TooShort, message);
        }
        // A steady wave repeats too, after any multiple of its period.
        let is_unread = self.longest_piece < BITS_FOR_A_CYCLE && pulses.is_none();
        if let Some(Some(period)) = modulation.filter(|_| is_unread) {
            let period = millis(period);
            let other = match recording.sample_rate {
                rate if rate < SUBCARRIER_RATE => format!(
                    "At {rate:.0} samples a second, any card with FSK or PSK looks the same; record those at 192,000."
                ),
                _ => "Two cards with FSK or PSK at once look the same.".to_owned(),
            };
            let message = format!(
                "A signal repeats every {period:.1} ms, as a tag's does, but is too weak or too distorted to be read. {other}"
            );
            return warning(Cause::LowSnr, message);
        }
        let message = match (field, pulses) {
            _ if self.pieces.count > 0 => return None,
            (Some(field), _) if has(Condition::TwoLevels) => return warning(
                Cause::NoTagAnswers,
                format!("{field}, and no tag was heard. A logic channel shows the reader's gaps, but not a tag's modulation."),
            ),
            (Some(field), _) if modulation.is_some() => return warning(
                Cause::NoTagAnswers,
                format!("{field}. It is not quite steady, but nothing in it repeats as a tag's frame does."),
            ),
            (Some(field), _) => return warning(
                Cause::NoTagAnswers,
                format!("{field}, but no tag's modulation stands out of the noise."),
            ),
            (None, Some(hertz)) => format!("The recording holds a steady wave of {hertz} without any data, which is no tag."),
            (None, None) if has(Condition::NoField) => "The recording holds no carrier and no tag's signal. If it is of a coil, there is no field: the reader is off, or the coil is not at its antenna.".to_owned(),
            (None, None) => return None,
        };
        warning(Cause::NoTraffic, message)
    }
}

/// How the `raw` bits of `frame` were sent. Typed bits do not say.
fn describe_bits(frame: &Frame) -> Option<String> {
    let (modulation, clock) = (frame.field("modulation")?, frame.field("clock")?);
    let cycle = match frame.field("cycle_bits") {
        Some(bits) => format!("repeat after {bits}"),
        None => "were not seen to repeat, so they may also be damaged".to_owned(),
    };
    Some(format!(
        "A tag is heard, but no known format gives it an ID. Its bits read as {modulation} at RF/{clock}, and {cycle}."
    ))
}

fn frequency(hertz: f64) -> String {
    match hertz < 995.0 {
        true => format!("{hertz:.0} Hz"),
        false => format!("{:.2} kHz", hertz / 1e3),
    }
}
