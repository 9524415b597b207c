//! What a timeline is made from: files that give serial records, air frames or both.

use std::collections::VecDeque;

use tagwire_capture::Contents;
use tagwire_core::{CaptureInfo, Frame, Record, Time};

use crate::serial::Records;
use crate::waveform::{Bits, Waveform};
use crate::{Error, Notice, WaveformOptions};

/// How many records of a serial file are read at a time.
const BATCH: usize = 256;

/// The records, air frames and notices read from a feed, each in time order.
#[derive(Default)]
pub(crate) struct Received {
    pub(crate) records: VecDeque<Record>,
    /// Air frames, still with the feed's own numbers.
    pub(crate) air: Vec<Frame>,
    pub(crate) notices: Vec<Notice>,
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

/// The feed for a file's contents; `length` is the file's, in bytes.
pub(crate) fn feed(
    contents: Contents,
    length: Option<u64>,
    options: &WaveformOptions,
) -> Result<Box<dyn Feed>, Error> {
    Ok(match contents {
        Contents::Records(reader) => Box::new(SerialFile {
            records: Records::new(reader, length)?,
            latest: Time::MIN,
        }),
        Contents::Waveform(reader) => Box::new(Waveform::new(reader, options)?),
        Contents::Bits(bursts) => Box::new(Bits::new(bursts, &options.air)),
    })
}

struct SerialFile {
    records: Records,
    latest: Time,
}

impl Feed for SerialFile {
    fn info(&self) -> &CaptureInfo {
        self.records.reader.info()
    }

    fn read(&mut self, received: &mut Received) -> Result<bool, Error> {
        let full = received.records.len() + BATCH;
        while received.records.len() < full
            && let Some(record) = self.records.next()?
        {
            self.latest = self.latest.max(record.time().unwrap_or(self.latest));
            received.records.push_back(record);
        }
        let warnings = self.records.reader.take_warnings();
        (received.notices).extend(warnings.into_iter().map(Notice::Warning));
        Ok(received.records.len() == full)
    }

    fn complete_until(&self) -> Time {
        self.latest
    }
}
