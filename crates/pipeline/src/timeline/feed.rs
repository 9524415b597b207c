//! What a timeline is made from: files that give serial records, air frames or both.

use std::collections::VecDeque;

use tagwire_capture::Contents;
use tagwire_core::{CaptureInfo, Frame, Record, Time};

use crate::serial::Records;
use crate::waveform::{Bits, Waveform};
use crate::{Error, Notice, WaveformOptions};

/// How many records of a serial file are read at a time.
const BATCH: usize = 256;

/// What a feed has given, each kind in the order of time.
#[derive(Default)]
pub(crate) struct Heard {
    pub(crate) records: VecDeque<Record>,
    /// With the feed's own numbers.
    pub(crate) air: Vec<Frame>,
    pub(crate) notices: Vec<Notice>,
}

/// One file, by its own clock.
pub(crate) trait Feed: Send {
    /// What is known of the file so far.
    fn info(&self) -> &CaptureInfo;

    /// Does a bounded amount of work, which may give nothing. Gives `false` at the end.
    fn read(&mut self, heard: &mut Heard) -> Result<bool, Error>;

    /// Nothing that is yet to be given starts before this. At the end, the file's last moment.
    fn settled(&self) -> Time;

    /// Whether each source is a wire of its own, which may belong with any other.
    fn has_loose_wires(&self) -> bool {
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

    fn read(&mut self, heard: &mut Heard) -> Result<bool, Error> {
        let full = heard.records.len() + BATCH;
        while heard.records.len() < full
            && let Some(record) = self.records.next()?
        {
            self.latest = self.latest.max(record.time().unwrap_or(self.latest));
            heard.records.push_back(record);
        }
        let warnings = self.records.reader.take_warnings();
        (heard.notices).extend(warnings.into_iter().map(Notice::Warning));
        Ok(heard.records.len() == full)
    }

    fn settled(&self) -> Time {
        self.latest
    }
}
