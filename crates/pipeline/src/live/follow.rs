//! Notices when host and reader agree on a new rate.

use tagwire_core::{Frame, Time};
use tagwire_host::Dissector;

use super::Batch;

#[derive(Default)]
pub(super) struct Follower {
    /// The `n` of a request for a new rate, and that rate.
    asked: Option<(u64, u32)>,
    /// When the last change was agreed, so that a frame seen twice counts once.
    agreed_at: Option<Time>,
}

impl Follower {
    /// The rate to change to, if `batch` brought one.
    pub(super) fn see(&mut self, batch: &Batch, dissector: &Dissector) -> Option<u32> {
        if dissector.detection().is_some() || batch.records.is_empty() {
            return self.hear_all(&batch.frames);
        }
        // Hosts change the rate first thing, and do not wait for our detection.
        let mut early = Vec::new();
        dissector.clone().finish(&mut early);
        self.hear_all(&early)
    }

    fn hear_all(&mut self, frames: &[Frame]) -> Option<u32> {
        frames
            .iter()
            .fold(None, |rate, frame| self.hear(frame).or(rate))
    }

    fn hear(&mut self, frame: &Frame) -> Option<u32> {
        if let Some(baud) = tagwire_host::new_baud(frame) {
            self.asked = Some((frame.n, baud));
        }
        let (_, baud) = self.asked.take_if(|(n, _)| frame.request == Some(*n))?;
        let is_granted = frame.status?.code == 0 && !frame.is_damaged();
        (is_granted && frame.time > self.agreed_at).then(|| {
            self.agreed_at = frame.time;
            baud
        })
    }
}
