//! Frames from a live line.

use std::time::Duration;

use tagwire_pipeline::live::{Live, RecordingState, Status};

use super::inbox::in_steps;
use super::{Feed, Inbox};

/// How soon a mark or the end is noticed on a quiet line.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Line {
    live: Live,
    told: Option<Status>,
}

impl Line {
    pub(super) fn new(live: Live) -> Line {
        Line { live, told: None }
    }
}

impl Feed for Line {
    fn step(&mut self, inbox: &Inbox) -> bool {
        let live = &mut self.live;
        // Asked first, so that a mark made just before the end is not missed.
        let must_stop = inbox.must_stop();
        inbox
            .take_comments()
            .iter()
            .for_each(|text| live.comment(text));
        if must_stop {
            live.stop();
        }
        let batch = live.poll(if self.told.is_some() {
            TICK
        } else {
            Duration::ZERO
        });
        let now = in_steps(live.status().time);
        let status = Some(Status {
            time: now.unwrap_or_default(),
            ..live.status().clone()
        });
        let is_quiet =
            batch.records.is_empty() && batch.frames.is_empty() && batch.notices.is_empty();
        if is_quiet && status == self.told && !live.is_over() {
            return true;
        }
        self.told.clone_from(&status);
        inbox.deliver(|contents| {
            let mut info = live.info().clone();
            info.baud = live.status().baud.or(info.baud);
            contents.doctor.set_info(&info);
            contents.doctor.set_detection(live.detection());
            contents.add_records(&batch.records);
            contents.add_frames(&batch.frames);
            for (severity, text) in batch.notices {
                contents.add_notice(severity, text);
            }
            if let RecordingState::Failed(reason) = &live.status().recording {
                contents.progress.failure = Some(format!("the recording is incomplete: {reason}"));
            }
            contents.progress.now = now;
            (contents.progress.line, contents.progress.is_over) = (status, live.is_over());
        });
        !live.is_over()
    }
}
