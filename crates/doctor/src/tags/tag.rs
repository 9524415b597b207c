//! A row of the table of tags.

use std::time::Duration;

use tagwire_core::{Protocol, Time};

use crate::format::share;

/// One tag's visits at one reader: all of them, some, or a single one.
#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    /// Its ID, as in `fields.id`.
    pub id: String,
    /// Its family where the capture tells, or else the protocol of the reader that reported it.
    pub protocol: Protocol,
    /// The RS-485 address of the reader.
    pub node: Option<u8>,
    /// When it was first read.
    pub first: Option<Time>,
    /// When it was last read.
    pub last: Option<Time>,
    /// The frame of its first read.
    pub first_frame: u64,
    /// The frame of its last read.
    pub last_frame: u64,
    /// How often it was read.
    pub reads: u64,
    /// How often it came into the field.
    pub visits: u64,
    /// How many polls missed it in the middle of a visit.
    pub misses: u64,
    /// How long its visits lasted in all.
    pub dwell: Duration,
    /// False if no miss could have shown, as with a reader that reports a card once.
    pub counts_misses: bool,
}

impl Tag {
    /// The share of the polls during its visits, from 0 to 1, that read it.
    pub fn read_rate(&self) -> f64 {
        share(self.reads, self.reads + self.misses)
    }

    /// The same, if the capture shows it.
    pub fn known_read_rate(&self) -> Option<f64> {
        (self.counts_misses && self.reads > self.visits).then(|| self.read_rate())
    }

    /// How often it was read in a second of a visit.
    pub fn reads_per_second(&self) -> Option<f64> {
        let repeats = self.reads.saturating_sub(self.visits) as f64;
        (!self.dwell.is_zero()).then(|| repeats / self.dwell.as_secs_f64())
    }
}
