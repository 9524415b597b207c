//! A saved key as a feed.

use tagwire_core::{CaptureInfo, Frame, Time};

use crate::Error;
use crate::feed::{Feed, Received};

/// A file that is one frame, of no time.
pub(crate) struct SingleFrame {
    info: CaptureInfo,
    frame: Option<Frame>,
}

impl SingleFrame {
    pub(crate) fn new(frame: Frame) -> SingleFrame {
        SingleFrame {
            info: CaptureInfo::default(),
            frame: Some(frame),
        }
    }
}

impl Feed for SingleFrame {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn read(&mut self, received: &mut Received) -> Result<bool, Error> {
        received.air.extend(self.frame.take());
        Ok(false)
    }

    fn complete_until(&self) -> Time {
        Time::ZERO
    }
}
