//! IDs that readers are known to make up from noise, with valid checksums.

use tagwire_core::text::hex;
use tagwire_core::{Frame, Severity, Value};

use crate::Cause;
use crate::diagnosis::{Candidate, Evidence};
use crate::format::{counted, listed};

/// Users of RDM6300 modules report these with no tag near (esp-rfid, issue 411; Tasmota, issue 9522).
const PHANTOM_IDS: [[u8; 5]; 2] = [[0; 5], [0x00, 0xF0, 0x00, 0x00, 0xF0]];

/// The reads of each such ID.
#[derive(Clone, Default)]
pub(crate) struct Phantoms([Evidence; PHANTOM_IDS.len()]);

impl Phantoms {
    /// Takes a frame in which a reader reports `id`.
    pub(super) fn observe(&mut self, frame: &Frame, id: &Value) {
        if let Some(index) = PHANTOM_IDS.iter().position(|it| id.as_bytes() == Some(it)) {
            self.0[index].add(frame);
        }
    }

    pub(crate) fn diagnose(&self) -> Option<Candidate> {
        let evidence = Some(Evidence::sum(&self.0)).filter(|it| it.count > 0)?;
        let seen = PHANTOM_IDS.iter().zip(&self.0).filter(|it| it.1.count > 0);
        let message = format!(
            "The reader gave {} in {}. Readers are known to make that up when no tag is near.",
            listed(seen.map(|(id, _)| hex(id))),
            counted(evidence.count, "frame"),
        );
        Some(evidence.suggests(Cause::PhantomId, Severity::Warning, message))
    }
}
