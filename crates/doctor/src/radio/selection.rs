//! A host that selects a serial number which the reader did not report.

use std::collections::{BTreeMap, VecDeque};

use tagwire_core::{Bytes, Code, Severity, StatusClass, Value};

use super::cases::Cases;
use crate::Cause;
use crate::diagnosis::Candidate;
use crate::exchange::{PairedFrame, public};
use crate::format::rate;

/// How many serial numbers are remembered for each reader.
const REMEMBERED: usize = 64;

#[derive(Clone, Default)]
struct Reader {
    /// The latest first.
    reported: VecDeque<Bytes>,
    /// True if the last look for a tag found one, and none was selected since.
    has_tag: bool,
}

#[derive(Clone, Default)]
pub(super) struct Selections {
    /// By node, and by whether it is on the air.
    readers: BTreeMap<(Option<u8>, bool), Reader>,
    count: u64,
    reversed: Cases,
    unreported: Cases,
}

impl Selections {
    pub(super) fn observe(&mut self, paired: &PairedFrame) {
        let (frame, is_air) = (paired.frame, paired.frame.protocol.is_air());
        if let Some(id) = paired.id().and_then(Value::as_bytes) {
            let reader = self.readers.entry((frame.node, is_air)).or_default();
            if reader.reported.front().is_none_or(|last| last[..] != *id) {
                reader.reported.retain(|known| known[..] != *id);
                reader.reported.truncate(REMEMBERED - 1);
                reader.reported.push_front(Bytes::from_slice(id));
            }
            reader.has_tag = true;
            return;
        }
        let (wanted, has_failed) = match paired.answer() {
            _ if frame.is_damaged() => return,
            _ if is_air && paired.is_request => (public(frame, "id"), frame.has(Code::NoReply)),
            Some((request, outcome))
                if !is_air && !request.is_faulty && !request.tags().is_empty() =>
            {
                let has_failed = matches!(outcome, StatusClass::NoTag | StatusClass::Failed);
                (request.field("id"), has_failed)
            }
            _ => return,
        };
        let Some(reader) = self.readers.get_mut(&(frame.node, is_air)) else {
            return;
        };
        let had_tag = std::mem::take(&mut reader.has_tag);
        let Some(wanted) = wanted.and_then(Value::as_bytes) else {
            return;
        };
        self.count += 1;
        if !has_failed || reader.reported.iter().any(|it| it[..] == *wanted) {
            return;
        }
        let is_reverse = |id: &&Bytes| id.iter().eq(wanted.iter().rev());
        match (
            reader.reported.iter().find(is_reverse),
            reader.reported.front(),
        ) {
            (Some(id), _) => self.reversed.add(frame, || in_words(id, wanted)),
            (None, Some(id)) if had_tag => self.unreported.add(frame, || in_words(id, wanted)),
            _ => {}
        }
    }

    pub(super) fn diagnose(&self) -> Option<Candidate> {
        let (mistakes, what) = match self.reversed.evidence.count {
            0 => (
                &self.unreported,
                "a serial number that the reader had not reported",
            ),
            _ => (&self.reversed, "a serial number with its bytes reversed"),
        };
        let count = Some(mistakes.evidence.count).filter(|count| *count > 0)?;
        // A host may look for a tag that it knows of, and a line of text has no checksum.
        let severity = match self.reversed.evidence.count {
            0 if count < 3 || 2 * count <= self.count => Severity::Note,
            _ => Severity::Error,
        };
        let message = format!(
            "{} failed for {what}. First {}.",
            rate(count, self.count, "selection"),
            mistakes.example
        );
        let candidate = mistakes
            .evidence
            .suggests(Cause::WrongSerial, severity, message);
        let symptoms = [
            Cause::NoReply,
            Cause::WeakTag,
            Cause::OutOfOrder,
            Cause::WrongKey,
        ];
        Some(candidate.explains(
            &symptoms,
            if severity == Severity::Note {
                0
            } else {
                3 * count
            },
        ))
    }
}

fn in_words(reported: &[u8], wanted: &[u8]) -> String {
    let [reported, wanted] = [reported, wanted].map(Value::hex);
    format!("the tag was {reported}, and {wanted} was asked for")
}
