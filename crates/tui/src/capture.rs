//! The capture as the screen sees it: a snapshot, with the user's marks laid over it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use tagwire_core::{CaptureInfo, Frame, Sender};
use tagwire_doctor::{Diagnosis, Report};
use tagwire_pipeline::Origin;

use crate::feed::Snapshot;
use crate::store::{Cache, Store};

/// How many frames to either side of a request are searched for those related to it.
const MAX_RELATED_DISTANCE: u64 = 500;

/// The comments that the user has put on a file's frames.
pub(crate) type Marks = BTreeMap<u64, Vec<String>>;

pub(crate) struct Capture {
    pub(crate) snapshot: Snapshot,
    pub(crate) marks: Marks,
    cache: Cache,
}

impl Capture {
    pub(crate) fn new(snapshot: Snapshot) -> Capture {
        Capture {
            snapshot,
            marks: Marks::new(),
            cache: Cache::default(),
        }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.snapshot.store
    }

    pub(crate) fn numbers(&self) -> Range<u64> {
        self.store().numbers()
    }

    pub(crate) fn report(&self) -> &Report {
        &self.snapshot.report
    }

    pub(crate) fn info(&self) -> &CaptureInfo {
        &self.report().info
    }

    /// The diagnoses; none before the first frame, when "no traffic" would be premature.
    pub(crate) fn diagnoses(&self) -> &[Diagnosis] {
        match self.report().statistics.frames {
            0 => &[],
            _ => &self.report().diagnoses,
        }
    }

    pub(crate) fn has_air(&self) -> bool {
        self.report()
            .protocols
            .iter()
            .any(|protocol| protocol.is_air())
    }

    pub(crate) fn has_samples(&self) -> bool {
        self.snapshot.origins.iter().any(Option::is_some)
    }

    /// The first frame that starts at or after `seconds`, as far as frames are in order of time.
    pub(crate) fn first_from(&self, seconds: f64) -> u64 {
        let Range { mut start, mut end } = self.numbers();
        while start < end {
            let middle = start.midpoint(end);
            match self.frame(middle).and_then(|frame| frame.time) {
                Some(time) if time.seconds() >= seconds => end = middle,
                _ => start = middle + 1,
            }
        }
        start
    }

    pub(crate) fn has_both_links(&self) -> bool {
        self.has_air() && self.report().statistics.bytes > 0
    }

    pub(crate) fn origin(&self, frame: &Frame) -> Option<&Origin> {
        self.snapshot
            .origins
            .get(usize::from(frame.source.0))?
            .as_ref()
    }

    /// Frame `n`, with its secrets unmasked.
    pub(crate) fn frame(&self, n: u64) -> Option<Rc<Frame>> {
        let mut frame = self.cache.get(self.store(), n)?;
        if let Some(marks) = self.marks.get(&n) {
            Rc::make_mut(&mut frame).comments.extend_from_slice(marks);
        }
        Some(frame)
    }

    /// The request that `frame` goes back to, across both links; or else itself.
    pub(crate) fn root(&self, frame: &Frame) -> u64 {
        let through_request = |request| {
            let cause = frame
                .protocol
                .is_air()
                .then(|| self.frame(request)?.caused_by);
            cause.flatten().unwrap_or(request)
        };
        frame
            .caused_by
            .or(frame.request.map(through_request))
            .unwrap_or(frame.n)
    }

    /// The frames with the same root as `frame`, in order.
    pub(crate) fn related_to(&self, frame: &Frame) -> Vec<Rc<Frame>> {
        let root = self.root(frame);
        let mut numbers = vec![root, frame.n];
        let is_hosts = self
            .frame(root)
            .is_some_and(|root| root.from == Sender::Host);
        let ways: [&mut dyn Iterator<Item = u64>; 2] = [
            &mut (root.saturating_sub(MAX_RELATED_DISTANCE)..root).rev(),
            &mut (root + 1..root + MAX_RELATED_DISTANCE),
        ];
        for way in ways {
            // A reply may be late for one request, but not for several.
            let mut requests = 0;
            for other in way.map_while(|n| self.frame(n)) {
                let own_root = self.root(&other);
                requests +=
                    u8::from(other.from == Sender::Host || !is_hosts && own_root == other.n);
                if requests > 2 {
                    break;
                }
                numbers.extend((own_root == root).then_some(other.n));
            }
        }
        numbers.sort_unstable();
        numbers.dedup();
        numbers.into_iter().filter_map(|n| self.frame(n)).collect()
    }
}

/// The frames of `store` from `n` to the end of their block, with `marks` on them.
pub(crate) fn marked_block(store: &Store, marks: &Marks, n: u64) -> Vec<Frame> {
    let mut frames = store
        .block_of(n)
        .map(|block| block.frames())
        .unwrap_or_default();
    frames.retain(|frame| frame.n >= n);
    for frame in &mut frames {
        frame
            .comments
            .extend(marks.get(&frame.n).into_iter().flatten().cloned());
    }
    frames
}
