//! Faults between the reader and the tag, and in the reader itself.

mod access;
mod cases;
mod field;
mod keys;
mod limits;
mod reception;
mod selection;
mod signal;
mod strength;

use tagwire_core::{AirMeasurements, Severity, StatusClass, Value};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::exchange::PairedFrame;
use crate::format::{self, counted, listed, rate};
use crate::tags::Tags;

/// The replies with one outcome.
#[derive(Clone, Default)]
struct FailureCount {
    evidence: Evidence,
    nodes: Vec<Option<u8>>,
    /// The command and the meaning of the first.
    example: (&'static str, &'static str),
}

impl FailureCount {
    fn add(&mut self, paired: &PairedFrame) {
        let frame = paired.frame;
        if self.evidence.count == 0 {
            self.example = (frame.name, frame.status.map_or("", |status| status.meaning));
        }
        if !self.nodes.contains(&frame.node) {
            self.nodes.push(frame.node);
        }
        self.evidence.add(frame);
    }

    fn merge(&mut self, other: &FailureCount) {
        if self.evidence.count == 0 {
            (self.example, self.nodes) = (other.example, other.nodes.clone());
        }
        self.evidence.merge(&other.evidence);
    }

    fn readers(&self) -> String {
        listed(self.nodes.iter().copied().map(format::reader))
    }
}

#[derive(Clone, Default)]
pub(crate) struct RadioChecks {
    overloads: FailureCount,
    antenna_checks: u64,
    reader_faults: FailureCount,
    inventories: u64,
    false_collisions: u64,
    disturbed_inventories: Evidence,
    failed_inventories: Evidence,
    /// The polls that found one, or a collision.
    detections: u64,
    accesses: access::Accesses,
    field: field::FieldSwitch,
    keys: keys::Keys,
    limits: limits::Limits,
    selections: selection::Selections,
    strength: strength::Strength,
    signal: signal::Signal,
    /// What was measured of the field in each waveform.
    pub(crate) recordings: Vec<AirMeasurements>,
}

impl RadioChecks {
    pub(crate) fn observe(&mut self, paired: &PairedFrame) {
        self.accesses.observe(paired);
        self.selections.observe(paired);
        if paired.frame.protocol.is_air() {
            return self.signal.observe(paired.frame);
        }
        self.field.observe(paired);
        self.limits.observe(paired);
        match paired.outcome {
            None => return,
            Some(StatusClass::Overload) => self.overloads.add(paired),
            Some(StatusClass::ReaderFault) => self.reader_faults.add(paired),
            Some(StatusClass::Collision) => self.failed_inventories.add(paired.frame),
            Some(_) => {}
        }
        let antenna_check =
            tagwire_spec::reader(paired.frame.protocol).and_then(|it| it.probe.antenna);
        self.antenna_checks += u64::from(antenna_check == Some(paired.frame.name));
        if let Some(count) = paired
            .frame
            .field("false_collisions")
            .and_then(Value::as_number)
        {
            self.inventories += 1;
            self.false_collisions += count.unsigned_abs();
            if count > 0 {
                self.disturbed_inventories.add(paired.frame);
            }
        }
        self.detections +=
            u64::from(paired.outcome == Some(StatusClass::Collision) || paired.id().is_some());
        self.keys.observe(paired);
        self.strength.observe(paired);
    }

    pub(crate) fn diagnose(&self, tags: &Tags, out: &mut Vec<Candidate>) {
        out.extend(self.overload());
        out.extend(self.reader_fault());
        out.extend(self.collisions().or_else(|| self.failed_anticollision()));
        let coverage = tags.coverage();
        let weakness = self.strength.diagnose(&coverage);
        out.extend(self.keys.diagnose(weakness.is_some()));
        out.extend(weakness);
        out.extend(coverage.cross_reads());
        out.extend(tags.deafness.diagnose());
        out.extend(self.field.diagnose());
        out.extend(self.limits.diagnose());
        out.extend(self.selections.diagnose());
        self.accesses.diagnose(out);
        out.extend(tags.phantoms.diagnose());
        self.signal.diagnose(&self.recordings, out);
        if tags.locked.count > 0 {
            let frames = counted(tags.locked.count, "frame");
            let message = format!(
                "The configuration in {frames} shows a tag whose lock bits are already set."
            );
            let locked = tags
                .locked
                .suggests(Cause::IrreversibleWrite, Severity::Note, message);
            out.push(locked.advise("Nothing to do if that is meant. The locked pages of such a tag can never be changed."));
        }
    }

    fn overload(&self) -> Option<Candidate> {
        let evidence = Some(&self.overloads.evidence).filter(|evidence| evidence.count > 0)?;
        let checks = rate(evidence.count, self.antenna_checks, "check");
        let message = format!(
            "The antenna of {} was overloaded in {checks}.",
            self.overloads.readers()
        );
        let overload = evidence.suggests(Cause::AntennaOverload, Severity::Error, message);
        Some(overload.explains(
            &[Cause::WeakTag, Cause::DeafNode, Cause::FalseCollisions],
            u64::MAX,
        ))
    }

    fn reader_fault(&self) -> Option<Candidate> {
        let evidence = Some(&self.reader_faults.evidence).filter(|evidence| evidence.count > 0)?;
        let (command, meaning) = self.reader_faults.example;
        let (replies, readers) = (
            counted(evidence.count, "reply"),
            self.reader_faults.readers(),
        );
        let message = format!(
            "An internal failure was reported in {replies} from {readers}, first to {command}: {meaning}."
        );
        Some(evidence.suggests(Cause::ReaderFault, Severity::Error, message))
    }

    /// Some readers do not count false collisions, but give up on them.
    fn failed_anticollision(&self) -> Option<Candidate> {
        let count = Some(self.failed_inventories.count).filter(|count| *count > 0)?;
        let severity = match count >= 4 && 20 * count >= self.detections {
            true => Severity::Warning,
            false => Severity::Note,
        };
        let message = format!(
            "Anticollision failed in {} that met a tag.",
            rate(count, self.detections, "scan")
        );
        Some(
            self.failed_inventories
                .suggests(Cause::FalseCollisions, severity, message),
        )
    }

    fn collisions(&self) -> Option<Candidate> {
        let evidence = Some(&self.disturbed_inventories).filter(|evidence| evidence.count > 0)?;
        let is_frequent =
            self.false_collisions >= 5 && 4 * self.false_collisions >= self.inventories;
        let message = format!(
            "The reader counted {} in {}.",
            counted(self.false_collisions, "false collision"),
            rate(evidence.count, self.inventories, "scan"),
        );
        let severity = if is_frequent {
            Severity::Warning
        } else {
            Severity::Note
        };
        Some(evidence.suggests(Cause::FalseCollisions, severity, message))
    }
}
