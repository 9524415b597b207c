//! Proxmark `.trace` files of HITAG traffic.
//!
//! A record is a start time (4), a duration (2), a length whose top bit marks the tag (2), the
//! data, and a parity byte for each eight bytes of it. The start times do not accumulate in real
//! files, so only the order is kept.

use tagwire_core::{BitBurst, Sender};

use crate::input::Input;
use crate::order::ByteOrder;
use crate::{Contents, Error, bursts};

const HEADER: usize = 8;
const FROM_TAG: u16 = 0x8000;

/// HITAG's longest frame is a block of 16 bytes with its checksum.
const MAX_DATA: usize = 64;

enum Scan {
    /// A burst, and the length of its record.
    Whole(BitBurst, usize),
    Cut,
    Wrong,
}

fn scan(bytes: &[u8]) -> Scan {
    let Some(word) = ByteOrder::LITTLE.u16(bytes, 6) else {
        return Scan::Cut;
    };
    let count = usize::from(word & !FROM_TAG);
    let length = HEADER + count + count.div_ceil(8);
    if !(1..=MAX_DATA).contains(&count) {
        return Scan::Wrong;
    }
    let Some(record) = bytes.get(..length) else {
        return Scan::Cut;
    };
    // For HITAG the first parity byte counts the bits of a partial last byte.
    let unused = match record[HEADER + count] {
        0 => 0,
        used @ 1..=8 => usize::from(8 - used),
        _ => return Scan::Wrong,
    };
    let bit = |index: usize| record[HEADER + index / 8] >> (7 - index % 8) & 1;
    let burst = BitBurst {
        time: None,
        from: if word & FROM_TAG == 0 {
            Sender::Reader
        } else {
            Sender::Tag
        },
        bits: (0..count * 8 - unused).map(bit).collect(),
    };
    Scan::Whole(burst, length)
}

/// The format has no signature, so a chain of valid records has to show it.
pub(crate) fn is_trace(mut head: &[u8]) -> bool {
    let (mut records, mut has_start_auth) = (0, false);
    while records < 64 {
        match scan(head) {
            Scan::Whole(burst, length) => {
                head = &head[length..];
                has_start_auth |= burst.from == Sender::Reader && burst.bits.len() == 5;
            }
            Scan::Cut => break,
            Scan::Wrong => return false,
        }
        records += 1;
    }
    has_start_auth || records >= if head.is_empty() { 2 } else { 4 }
}

pub(crate) fn open(mut input: Input) -> Contents {
    let warnings = input.warnings.clone();
    bursts::open(move || next_burst(&mut input), warnings)
}

fn next_burst(input: &mut Input) -> Result<Option<BitBurst>, Error> {
    match scan(input.peek(HEADER + 2 * MAX_DATA)?) {
        Scan::Whole(burst, length) => {
            input.advance(length);
            Ok(Some(burst))
        }
        Scan::Cut => {
            if !input.buffered().is_empty() {
                input
                    .warnings
                    .cut_short(&format!("in the record at byte {}", input.position()));
            }
            Ok(None)
        }
        Scan::Wrong => Err(Error::Invalid(format!(
            "the trace record at byte {} is not a HITAG frame",
            input.position()
        ))),
    }
}
