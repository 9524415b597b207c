//! Frames from serial records, which may go on from one file into the next.

use std::time::Duration;

use tagwire_capture::RecordReader;
use tagwire_core::{CaptureInfo, Chunk, Event, Frame, LineEvent, Protocol, Record, Time};
use tagwire_host::{Detection, Dissector, Options};

use crate::feed::{Feed, Received};
use crate::read_ahead::ReadAhead;
use crate::{Error, Notice};

/// After a longer gap, the next file is taken for another conversation.
const MAX_GAP: Duration = Duration::from_secs(10);

/// A file of more bytes is worth a thread.
const LONG_FILE: u64 = 256 * 1024;

/// A longer chunk is dissected in slices, or all its frames would be in memory at once.
const MAX_CHUNK: usize = 4096;

/// How many records of a serial file are read at a time.
const BATCH: usize = 256;

/// Reports the detected protocol, once for each change.
#[derive(Clone, Debug, Default)]
pub struct DetectionReport {
    reported: Option<Detection>,
}

impl DetectionReport {
    /// Returns a notice if `detection` has changed. An unknown protocol is only reported once
    /// `is_final`, since a capture may start with noise.
    pub fn notice_if_changed(
        &mut self,
        detection: Option<Detection>,
        options: &Options,
        is_final: bool,
    ) -> Option<Notice> {
        let detection = detection.filter(|detection| self.reported != Some(*detection))?;
        let is_unknown = detection.protocol == Protocol::Unknown;
        let is_meant = options.among.is_some() || options.protocol == Some(Protocol::Unknown);
        if is_unknown && (!is_final || is_meant) {
            return None;
        }
        self.reported = Some(detection);
        match is_unknown || detection.swapped {
            true => Some(Notice::Warning(detection.to_string())),
            false => (options.protocol.is_none() || detection.protocol == Protocol::Generic)
                .then(|| Notice::Note(detection.to_string())),
        }
    }
}

/// A file's records, one read ahead.
pub(crate) struct Records {
    pub(crate) reader: Box<dyn RecordReader>,
    ahead: Option<Record>,
    /// A long chunk, and how much of it has been given out.
    long: Option<(Chunk, usize)>,
}

impl Records {
    /// `length` is the file's, in bytes.
    pub(crate) fn new(
        mut reader: Box<dyn RecordReader>,
        length: Option<u64>,
    ) -> Result<Records, Error> {
        if length.is_some_and(|length| length > LONG_FILE) {
            reader = Box::new(ReadAhead::start(reader)?);
        }
        let ahead = reader.next_record()?;
        Ok(Records {
            reader,
            ahead,
            long: None,
        })
    }

    pub(crate) fn first_time(&self) -> Option<Time> {
        self.ahead.as_ref()?.time()
    }

    pub(crate) fn next(&mut self) -> Result<Option<Record>, Error> {
        if let Some((whole, start)) = self.long.take() {
            return Ok(Some(self.slice(whole, start)));
        }
        let record = match self.ahead.take() {
            Some(ahead) => Some(ahead),
            None => self.reader.next_record()?,
        };
        Ok(match record {
            Some(Record::Chunk(whole)) if whole.bytes.len() > MAX_CHUNK => {
                Some(self.slice(whole, 0))
            }
            other => other,
        })
    }

    fn slice(&mut self, whole: Chunk, start: usize) -> Record {
        let end = whole.bytes.len().min(start + MAX_CHUNK);
        let mut slice = Chunk::new(whole.time, whole.direction, &whole.bytes[start..end]);
        (slice.source, slice.blanks) = (whole.source, whole.blanks.within(start..end));
        self.long = (end < whole.bytes.len()).then_some((whole, end));
        Record::Chunk(slice)
    }
}

/// A file of records, as a feed of a timeline.
pub(crate) struct SerialFile {
    records: Records,
    latest: Time,
}

impl SerialFile {
    pub(crate) fn new(records: Records) -> SerialFile {
        let latest = Time::MIN;
        SerialFile { records, latest }
    }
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

/// One dissector's run, over one file or over several that continue each other.
pub(crate) struct Conversation {
    pub(crate) dissector: Dissector,
    /// How many records it has been given.
    pub(crate) records: u64,
    pub(crate) last_time: Option<Time>,
    has_stopped: bool,
}

impl Conversation {
    pub(crate) fn new(options: Options) -> Conversation {
        Conversation {
            dissector: Dissector::new(options),
            records: 0,
            last_time: None,
            has_stopped: false,
        }
    }

    /// True if a file whose first record is at `first` continues the last one.
    pub(crate) fn continues_at(&self, first: Option<Time>) -> bool {
        let is_close = |(last, first): (Time, Time)| {
            last.since(first) <= Time::JITTER && first.since(last) <= MAX_GAP
        };
        !self.has_stopped && self.last_time.zip(first).is_some_and(is_close)
    }

    /// Dissects up to `count` records, moved by `shift` nanoseconds; `false` at the file's end.
    pub(crate) fn read(
        &mut self,
        file: &mut Records,
        shift: i64,
        count: usize,
        out: &mut Vec<Frame>,
        mut on_event: impl FnMut(u64, &Event),
    ) -> Result<bool, Error> {
        let full = out.len() + count;
        for _ in 0..count {
            // One long chunk may hold thousands of frames.
            if out.len() >= full {
                break;
            }
            let mut next = file.next()?;
            let Some(record) = &mut next else {
                return Ok(false);
            };
            let (Record::Chunk(Chunk { time, .. }) | Record::Event(Event { time, .. })) = record;
            *time = time.map(|time| time.shifted(shift));
            self.last_time = time.or(self.last_time);
            self.has_stopped = false;
            if let Record::Event(event) = record {
                self.has_stopped = event.kind == LineEvent::Stopped;
                on_event(self.records, event);
            }
            self.dissector.push(record, out);
            self.records += 1;
        }
        Ok(true)
    }
}
