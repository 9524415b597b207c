//! Both links on one timeline: the channels of a waveform, or several files side by side.
//!
//! ```text
//! tracks ─┬─ serial records ─ lines (a dissector each) ─┬─ merge ─ correlate ─ frames
//!         └─ air frames ────────────────────────────────┘
//! ```

mod correlate;
mod line;
mod lines;
mod merge;
mod offset;
mod single;
mod track;
mod wiring;

use std::ops::Range;

use tagwire_core::{AirMeasurements, CaptureInfo, Chunk, Event, Frame, Record, Time};

use crate::{Error, Notice};
use correlate::Correlator;
use lines::Lines;
use merge::Merge;
pub use offset::Offset;
pub(crate) use offset::assign;
pub(crate) use single::SingleFrame;
pub(crate) use track::Track;

/// Frames in the order of time, numbered from 1, in bounded memory.
pub(crate) struct Timeline {
    info: CaptureInfo,
    tracks: Vec<Track>,
    lines: Lines,
    /// The first streams are the tracks' air frames, and the rest are the lines'.
    merge: Merge,
    correlator: Correlator,
    /// How many records have been given to the lines.
    pub(crate) records: u64,
}

impl Timeline {
    /// Tracks that have dates are placed by those, and then by their own shifts.
    pub(crate) fn new(mut tracks: Vec<Track>, options: tagwire_host::Options) -> Timeline {
        let date = |track: &Track| track.feed.info().start_unix_nanos;
        let first_dated = tracks
            .iter()
            .find_map(|track| Some((date(track)?, track.shift)));
        let mut info = CaptureInfo {
            start_unix_nanos: first_dated.map(|(date, shift)| date.saturating_sub(shift)),
            baud: tracks.iter().find_map(|track| track.feed.info().baud),
            ..CaptureInfo::default()
        };
        for track in &mut tracks {
            if let Some((own, (first, _))) = date(track).zip(first_dated) {
                track.shift = track.shift.saturating_add(own.saturating_sub(first));
            }
            let count = |sources: &Vec<String>| u16::try_from(sources.len()).unwrap_or(u16::MAX);
            let start = count(&info.sources);
            info.sources.extend(track.source_names());
            track.sources = start..count(&info.sources);
            info.comments.extend_from_slice(&track.feed.info().comments);
        }
        Timeline {
            info,
            lines: Lines::new(options),
            merge: Merge::default(),
            correlator: Correlator::default(),
            records: 0,
            tracks,
        }
    }

    pub(crate) fn info(&self) -> &CaptureInfo {
        &self.info
    }

    /// What was measured of the field in the waveforms that have ended since the last call.
    pub(crate) fn take_measurements(&mut self) -> impl Iterator<Item = AirMeasurements> {
        (self.tracks.iter_mut()).filter_map(|track| track.received.measurements.take())
    }

    /// How many files lie on it.
    pub(crate) fn files(&self) -> usize {
        self.tracks.len()
    }

    /// How many separate serial lines it has so far.
    pub(crate) fn serial_lines(&self) -> usize {
        self.lines.count()
    }

    /// The files that hold samples: the index, the sources and the shift in nanoseconds of each.
    pub(crate) fn waveforms(&self) -> impl Iterator<Item = (usize, Range<u16>, i64)> {
        let tracks = self.tracks.iter().enumerate();
        let sampled = tracks.filter(|(_, track)| track.feed.has_unpaired_channels());
        sampled.map(|(place, track)| (place, track.sources.clone(), track.shift))
    }

    /// Does a bounded amount of work, and appends the frames that are final, which may be none.
    /// Returns `false`, or an error, with the last of them.
    pub(crate) fn read(
        &mut self,
        out: &mut Vec<Frame>,
        notices: &mut Vec<Notice>,
        on_event: impl FnMut(u64, &Event),
    ) -> Result<bool, Error> {
        let read = self.advance_slowest(notices);
        if read.is_err() {
            self.tracks.iter_mut().for_each(|it| it.is_over = true);
        }
        let horizon = self.tracks.iter().map(Track::complete_until).min();
        let horizon = horizon.unwrap_or(Time::MAX);
        self.pass_records(horizon, on_event);
        for track in self.tracks.iter().filter(|track| track.is_over) {
            self.lines
                .end_sources(track.sources.clone(), track.reached());
        }
        let horizon = self.lines.advance(horizon, &self.info, notices);
        for (index, frames) in self.lines.frames().enumerate() {
            self.merge.push(self.tracks.len() + index, frames);
        }
        let horizon = self
            .merge
            .release(horizon, |frame| self.correlator.push(frame));
        self.correlator.release(horizon, out);
        read.map(|()| self.tracks.iter().any(|track| !track.is_over))
    }

    /// Reads more of the track that is furthest behind.
    fn advance_slowest(&mut self, notices: &mut Vec<Notice>) -> Result<(), Error> {
        let open = (self.tracks.iter_mut().enumerate()).filter(|(_, track)| !track.is_over);
        let Some((index, track)) = open.min_by_key(|(_, track)| track.complete_until()) else {
            return Ok(());
        };
        let read = track.read();
        let new_notices = track.received.notices.drain(..);
        notices.extend(new_notices.map(|notice| notice.about(track.name.as_deref())));
        self.merge.push(index, &mut track.received.air);
        read
    }

    /// Gives the lines every record up to `horizon`, oldest first.
    fn pass_records(&mut self, horizon: Time, mut on_event: impl FnMut(u64, &Event)) {
        let first = |track: &Track| Some(track.received.records.front()?.time());
        let is_due = |track: &&mut Track| first(track).is_some_and(|time| time <= Some(horizon));
        while let Some(track) = (self.tracks.iter_mut().filter(is_due)).min_by_key(|it| first(it))
            && let Some(record) = track.received.records.pop_front()
        {
            let (Record::Chunk(Chunk { source, .. }) | Record::Event(Event { source, .. })) =
                record;
            if let Record::Event(event) = &record {
                on_event(self.records, event);
            }
            self.lines.push(track.wire_of(source), self.records, record);
            self.records += 1;
        }
    }
}
