//! A feed at its place on the timeline.

use std::ops::Range;

use tagwire_core::{Chunk, Event, Record, SourceId, Time};

use crate::Error;
use crate::feed::{Feed, Received};

pub(crate) struct Track {
    /// The file's name, where the timeline has several.
    pub(super) name: Option<String>,
    pub(super) feed: Box<dyn Feed>,
    /// Nanoseconds to add to the feed's times.
    pub(super) shift: i64,
    /// The timeline's sources that are this feed's.
    pub(super) sources: Range<u16>,
    /// What was read, converted to the timeline's clock and sources.
    pub(super) received: Received,
    pub(super) is_over: bool,
}

impl Track {
    pub(crate) fn new(name: Option<String>, feed: Box<dyn Feed>, shift: i64) -> Track {
        Track {
            name,
            feed,
            shift,
            sources: 0..0,
            received: Received::default(),
            is_over: false,
        }
    }

    /// All that starts before this time has been read.
    pub(super) fn complete_until(&self) -> Time {
        match self.is_over {
            true => Time::MAX,
            false => self.reached(),
        }
    }

    pub(super) fn reached(&self) -> Time {
        self.feed.complete_until().shifted(self.shift)
    }

    /// The names of its sources, of which there is at least one.
    pub(super) fn source_names(&self) -> Vec<String> {
        match (&self.name, &self.feed.info().sources[..]) {
            (None, own) => own.to_vec(),
            (Some(file), [] | [_]) => vec![file.clone()],
            (Some(file), own) => own.iter().map(|port| format!("{file}:{port}")).collect(),
        }
    }

    /// The wire that a record of `source` came on, named by its first source.
    pub(super) fn wire_of(&self, source: SourceId) -> SourceId {
        match self.feed.has_unpaired_channels() {
            true => source,
            false => SourceId(self.sources.start),
        }
    }

    /// An error ends the track, but what came before it is kept.
    pub(super) fn read(&mut self) -> Result<(), Error> {
        let (records, air) = (self.received.records.len(), self.received.air.len());
        let has_more = self.feed.read(&mut self.received);
        self.is_over = !matches!(has_more, Ok(true));
        let Some(name) = self.name.clone() else {
            return has_more.map(drop);
        };
        let is_timed = self.place(records, air);
        has_more.map_err(|cause| Error::in_file(&name, cause))?;
        if !is_timed {
            self.is_over = true;
            self.received = Received::default();
            let why = format!("{name} has no times, so it cannot be placed beside another file");
            return Err(Error::Offset(why));
        }
        Ok(())
    }

    /// Converts the records and air frames from these indices on to the timeline's clock and
    /// sources. Returns false if one has no time.
    fn place(&mut self, records: usize, air: usize) -> bool {
        let (shift, sources) = (self.shift, &self.sources);
        let shifted = |time: Option<Time>| time.map(|time| time.shifted(shift));
        // A port that a file names late shares the place of the last that it named at once.
        let renamed = |own: SourceId| sources.start.saturating_add(own.0).min(sources.end - 1);
        let mut is_timed = true;
        for record in self.received.records.range_mut(records..) {
            is_timed &= !matches!(record, Record::Chunk(Chunk { time: None, .. }));
            let (Record::Chunk(Chunk { time, source, .. })
            | Record::Event(Event { time, source, .. })) = record;
            (*time, source.0) = (shifted(*time), renamed(*source));
        }
        for frame in &mut self.received.air[air..] {
            is_timed &= frame.time.is_some();
            (frame.time, frame.end) = (shifted(frame.time), shifted(frame.end));
            frame.source.0 = renamed(frame.source);
        }
        is_timed
    }
}
