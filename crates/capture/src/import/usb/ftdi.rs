//! The two status bytes with which an FTDI chip starts each packet to the host.

use tagwire_core::{Direction, LineEvent, Record, Time};

use crate::import::chunk;

const TRANSMITTER_EMPTY: u8 = 0x60;

/// The bits of the second status byte.
const ERRORS: [(u8, LineEvent); 4] = [
    (0x02, LineEvent::Lost(None)),
    (0x10, LineEvent::Break),
    (0x04, LineEvent::ParityError),
    (0x08, LineEvent::FramingError),
];

/// True if `data` starts with a usual status, for captures that begin after the port was opened.
pub(super) fn has_status(data: &[u8]) -> bool {
    matches!(data, [modem, TRANSMITTER_EMPTY, ..] if matches!(modem & 0x0F, 1 | 2))
        || data.starts_with(&[0x01, 0x00])
}

/// The records of a transfer, which may join several packets.
pub(super) fn records(time: Option<Time>, data: &[u8]) -> Vec<Record> {
    // Full-speed chips set bit 0 of the first status byte; the packets of the others are 512 bytes.
    let is_full_speed = data
        .first()
        .is_some_and(|modem| modem & 1 == 1 || data.get(64) == Some(modem));
    let mut records = Vec::new();
    for packet in data.chunks(if is_full_speed { 64 } else { 512 }) {
        // A status without data repeats old errors.
        if let [_, status, bytes @ ..] = packet
            && !bytes.is_empty()
        {
            let errors = ERRORS.into_iter().filter(|(bit, _)| status & bit != 0);
            records.extend(errors.map(|(_, event)| Record::event(time, Direction::Reader, event)));
            records.push(chunk(time, Direction::Reader, bytes));
        }
    }
    records
}
