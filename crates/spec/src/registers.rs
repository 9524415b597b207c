//! Where a reader with numbered registers of two bytes keeps a tag's ID.

use std::ops::Range;

/// The registers that hold a tag's ID, most significant first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdRegisters {
    /// The command that reads them. Its request has `address`, and its reply `data`.
    pub command: &'static str,
    /// The first register, as the wire counts.
    pub first: u16,
    /// How many there are.
    pub count: u8,
    /// Whether each holds one byte of the ID, in its low half.
    pub low_bytes: bool,
}

impl IdRegisters {
    /// The ID and its place in `data`, which was read from register `address` on.
    /// `None` if the read misses a part of it, or if it is all zeros, which means no tag.
    pub fn id_in(&self, address: u32, data: &[u8]) -> Option<(Vec<u8>, Range<usize>)> {
        let start = 2 * u32::from(self.first).checked_sub(address)? as usize;
        let place = start..start + 2 * usize::from(self.count);
        let registers = data.get(place.clone())?;
        let id: Vec<u8> = match self.low_bytes {
            true => registers.iter().copied().skip(1).step_by(2).collect(),
            false => registers.to_vec(),
        };
        id.iter().any(|byte| *byte != 0).then_some((id, place))
    }
}
