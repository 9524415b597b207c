//! Line errors as POSIX `PARMRK` puts them into the stream: `FF 00 x` for a damaged `x`,
//! `FF 00 00` for a break, and `FF FF` for a real `FF`.

use tagwire_core::{Bytes, LineEvent};

use crate::Received;

/// The driver's running totals, which tell what the marks do not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Counts {
    pub(super) parity_errors: i32,
    pub(super) overruns: i32,
}

#[derive(Clone, Copy)]
enum State {
    Plain,
    Escaped,
    Marked,
}

/// Removes the marks from the stream, even one that is split over two reads.
pub(super) struct ParmrkDecoder {
    state: State,
    /// The part of the driver's totals that has been reported.
    reported: Counts,
}

impl ParmrkDecoder {
    pub(super) fn new(counts: Counts) -> ParmrkDecoder {
        ParmrkDecoder {
            state: State::Plain,
            reported: counts,
        }
    }

    /// `None` if `marked` holds only the start of a mark.
    pub(super) fn decode(&mut self, marked: &Received, counts: Counts) -> Option<Received> {
        let mut plain = Received {
            at: marked.at,
            bytes: Bytes::new(),
            faults: Vec::new(),
        };
        for &byte in &marked.bytes {
            self.state = self.step(byte, counts, &mut plain);
        }
        if std::mem::replace(&mut self.reported.overruns, counts.overruns) != counts.overruns {
            let place = plain.bytes.len();
            plain.faults.push((place, LineEvent::Lost(None)));
        }
        (!plain.bytes.is_empty() || !plain.faults.is_empty()).then_some(plain)
    }

    fn step(&mut self, byte: u8, counts: Counts, plain: &mut Received) -> State {
        let place = plain.bytes.len();
        match (self.state, byte) {
            (State::Plain, 0xFF) => return State::Escaped,
            (State::Escaped, 0x00) => return State::Marked,
            (State::Plain, _) | (State::Escaped, 0xFF) => plain.bytes.push(byte),
            (State::Escaped, _) => plain.bytes.extend([0xFF, byte]),
            (State::Marked, _) if self.reported.parity_errors != counts.parity_errors => {
                self.reported.parity_errors = self.reported.parity_errors.wrapping_add(1);
                plain.faults.push((place, LineEvent::ParityError));
                plain.bytes.push(byte);
            }
            (State::Marked, 0x00) => plain.faults.push((place, LineEvent::Break)),
            (State::Marked, _) => {
                plain.faults.push((place, LineEvent::FramingError));
                plain.bytes.push(byte);
            }
        }
        State::Plain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_become_faults_wherever_the_reads_are_cut() {
        let stream = [1, 0xFF, 0xFF, 0xFF, 0, 0x41, 0xFF, 0, 0, 2];
        for size in 1..=stream.len() {
            let mut parmrk = ParmrkDecoder::new(Counts::default());
            let (mut bytes, mut faults) = (Vec::new(), Vec::new());
            let reads = stream.chunks(size).map(Received::now);
            for plain in reads.filter_map(|read| parmrk.decode(&read, Counts::default())) {
                let place = |(index, fault)| (bytes.len() + index, fault);
                faults.extend(plain.faults.into_iter().map(place));
                bytes.extend(plain.bytes);
            }
            assert_eq!(bytes, [1, 0xFF, 0x41, 2]);
            assert_eq!(
                faults,
                [(2, LineEvent::FramingError), (3, LineEvent::Break)]
            );
        }
    }

    #[test]
    fn the_drivers_totals_tell_parity_errors_and_overruns() {
        let counts = Counts {
            parity_errors: 1,
            overruns: 3,
        };
        let marked = Received::now(&[0xFF, 0, 5, 0xFF, 0, 6]);
        let plain = ParmrkDecoder::new(Counts::default()).decode(&marked, counts);
        let faults = [
            (0, LineEvent::ParityError),
            (1, LineEvent::FramingError),
            (2, LineEvent::Lost(None)),
        ];
        assert_eq!(plain.unwrap().faults, faults);
    }
}
