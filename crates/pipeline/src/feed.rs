//! What a timeline is made from: files that give serial records, air frames or both.

use std::collections::VecDeque;

use tagwire_core::{AirMeasurements, CaptureInfo, Frame, Record, Time};

use crate::{Error, Notice};

/// The records, air frames and notices read from a feed, each in time order.
#[derive(Default)]
pub(crate) struct Received {
    pub(crate) records: VecDeque<Record>,
    /// Air and Wiegand frames, still with the feed's own numbers.
    pub(crate) air: Vec<Frame>,
    pub(crate) notices: Vec<Notice>,
    /// What was measured of the field, which comes at the end.
    pub(crate) measurements: Option<AirMeasurements>,
}

/// A file being decoded, with times on its own clock.
pub(crate) trait Feed: Send {
    /// What is known of the file so far.
    fn info(&self) -> &CaptureInfo;

    /// Does a bounded amount of work, which may give nothing. Returns `false` at the end.
    fn read(&mut self, received: &mut Received) -> Result<bool, Error>;

    /// All that starts before this time has been returned. At the end, it is the file's last time.
    fn complete_until(&self) -> Time;

    /// True if each source is a separate channel, whose partner on the serial line must be found.
    fn has_unpaired_channels(&self) -> bool {
        false
    }
}
