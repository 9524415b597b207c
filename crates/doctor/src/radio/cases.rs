//! The frames that show one mistake, with the first of them in words.

use tagwire_core::Frame;

use crate::diagnosis::Evidence;

#[derive(Clone, Default)]
pub(super) struct Cases {
    pub(super) evidence: Evidence,
    pub(super) example: String,
}

impl Cases {
    pub(super) fn add(&mut self, frame: &Frame, example: impl FnOnce() -> String) {
        if self.evidence.count == 0 {
            self.example = example();
        }
        self.evidence.add(frame);
    }

    pub(super) fn merge(&mut self, other: &Cases) {
        if self.evidence.count == 0 {
            self.example.clone_from(&other.example);
        }
        self.evidence.merge(&other.evidence);
    }
}
