//! The figures of the frames that the filter picks.
//!
//! A reply means nothing without its request, so an exchange counts whole if any of it is picked.

use std::collections::VecDeque;

use tagwire_core::{CaptureInfo, Frame};
use tagwire_doctor::{Doctor, Report};

use crate::capture::Capture;

/// How many of the latest counted requests may still get a reply.
const OPEN_REQUESTS: usize = 16;

pub(crate) struct FilteredReport {
    doctor: Doctor,
    requests: VecDeque<u64>,
    /// The first frame that has not been scanned.
    pub(crate) next: u64,
    /// As of the last [`FilteredReport::refresh`].
    pub(crate) report: Report,
}

impl FilteredReport {
    pub(crate) fn new(info: &CaptureInfo) -> FilteredReport {
        let mut doctor = Doctor::new();
        doctor.set_info(info);
        FilteredReport {
            report: doctor.report(),
            doctor,
            requests: VecDeque::new(),
            next: 0,
        }
    }

    pub(crate) fn scan_frame(&mut self, frame: &Frame, is_picked: bool, capture: &Capture) {
        self.next = frame.n + 1;
        let is_counted = frame.request.is_some_and(|n| self.requests.contains(&n));
        if is_picked
            && !is_counted
            && let Some(request) = frame.request.and_then(|n| capture.frame(n))
        {
            self.count(&request);
        }
        if is_picked || is_counted {
            self.count(frame);
        }
    }

    fn count(&mut self, frame: &Frame) {
        self.doctor.observe(frame);
        if frame.request.is_none() {
            self.requests.truncate(OPEN_REQUESTS - 1);
            self.requests.push_front(frame.n);
        }
    }

    /// Brings the report up to date. A read rate needs the polls that missed, which a filter may
    /// hide, so the tags that are left keep their figures from `whole`.
    pub(crate) fn refresh(&mut self, whole: &Report) {
        self.report = self.doctor.report();
        let ids: foldhash::HashSet<_> = self
            .report
            .tags
            .iter()
            .map(|tag| (&tag.id, tag.node))
            .collect();
        let left = whole
            .tags
            .iter()
            .filter(|tag| ids.contains(&(&tag.id, tag.node)));
        self.report.tags = left.cloned().collect();
    }
}
