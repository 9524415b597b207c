//! Finds the rate of a live line, by listening at one rate after another until frames are valid.

use std::time::Duration;

use tagwire_core::{Direction, LineEvent, Record, Time};

/// The usual rates of serial devices, likeliest first.
const RATES: [u32; 9] = [9600, 115_200, 57600, 38400, 19200, 14400, 4800, 2400, 1200];

/// Fewer bytes than this may form valid frames by chance.
const MIN_BYTES: usize = 12;
/// This many bytes without valid frames show the rate to be wrong.
const MAX_BYTES: usize = 160;
/// A rate is also rejected this long after the first byte, if hardly any frame is valid.
const TRIAL_TIME: Duration = Duration::from_millis(700);
const MIN_VALID_SHARE: f64 = 0.7;
const REJECT_BELOW_SHARE: f64 = 0.3;

pub(super) enum Verdict {
    Undecided,
    Try(u32),
    Found,
}

#[derive(Default)]
pub(super) struct BaudSearch {
    tried: usize,
    /// True if the port has changed over; what comes before was read at the last rate.
    is_changing: bool,
    received: Vec<Record>,
    discarded: usize,
}

impl BaudSearch {
    /// The rate that is being tried. Those of the user's descriptions come first.
    pub(super) fn rate(&self) -> u32 {
        let described = tagwire_spec::readers().take_while(|it| !it.is_builtin);
        let mut rates = Vec::new();
        for rate in described.flat_map(|it| it.baud).chain(&RATES) {
            if !rates.contains(rate) {
                rates.push(*rate);
            }
        }
        rates[self.tried % rates.len()]
    }

    /// Judges the rate by `records`, and leaves in them only remarks that need not wait.
    pub(super) fn evaluate(&mut self, records: &mut Vec<Record>, now: Time) -> Verdict {
        for record in std::mem::take(records) {
            match event(&record) {
                Some(LineEvent::Baud(_)) => self.is_changing = false,
                _ if is_remark(&record) && self.received.is_empty() => records.push(record),
                _ if self.is_changing => self.discarded += byte_count(&[record]),
                _ => self.received.push(record),
            }
        }
        let Some(first) = self.received.first().and_then(Record::time) else {
            return Verdict::Undecided;
        };
        let (bytes, evidence) = (
            byte_count(&self.received),
            tagwire_host::evidence(&self.received),
        );
        if bytes >= MIN_BYTES && evidence >= MIN_VALID_SHARE {
            return Verdict::Found;
        }
        let is_late = now.since(first) > TRIAL_TIME && evidence < REJECT_BELOW_SHARE;
        if bytes.max(self.received.len()) < MAX_BYTES && !is_late {
            return Verdict::Undecided;
        }
        records.extend(self.received.drain(..).filter(is_remark));
        self.discarded += bytes;
        self.tried += 1;
        self.is_changing = true;
        Verdict::Try(self.rate())
    }

    /// The last rate and what was received at it, after a remark on what was left out.
    pub(super) fn into_records(self, now: Time) -> Vec<Record> {
        let time = self.received.first().and_then(Record::time).or(Some(now));
        let remark = format!(
            "{} bytes were heard at other rates while searching, and are left out",
            self.discarded
        );
        let remark = (self.discarded > 0).then_some(LineEvent::Comment(remark));
        std::iter::once(LineEvent::Baud(self.rate()))
            .chain(remark)
            .map(|kind| Record::event(time, Direction::Unknown, kind))
            .chain(self.received)
            .collect()
    }
}

/// True if `record` holds true at any rate.
fn is_remark(record: &Record) -> bool {
    use LineEvent::{Comment, LinkDown, LinkUp};
    matches!(event(record), Some(Comment(_) | LinkDown | LinkUp))
}

fn event(record: &Record) -> Option<&LineEvent> {
    match record {
        Record::Event(event) => Some(&event.kind),
        Record::Chunk(_) => None,
    }
}

fn byte_count(records: &[Record]) -> usize {
    let len = |record: &Record| match record {
        Record::Chunk(chunk) => chunk.bytes.len(),
        Record::Event(_) => 0,
    };
    records.iter().map(len).sum()
}
