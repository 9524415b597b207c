//! The line codes in which tags reply.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coding {
    /// 1 is loaded then unloaded, 0 the reverse.
    Manchester,
    /// The level changes between bits, and in the middle of a 0.
    Biphase,
    /// HITAG 1 and S: two load pulses in a 1, one long one in a 0.
    Anticollision,
}

impl Coding {
    pub(super) fn name(self) -> &'static str {
        match self {
            Coding::Manchester => "manchester",
            Coding::Biphase => "biphase",
            Coding::Anticollision => "anticollision",
        }
    }

    /// The cells in a bit. A cell is the shortest time at one level.
    pub(super) fn cells(self) -> usize {
        match self {
            Coding::Manchester | Coding::Biphase => 2,
            Coding::Anticollision => 4,
        }
    }

    /// The level of each cell: 1 for loaded, -1 for unloaded.
    pub(super) fn levels(self, bits: &[u8]) -> Vec<f32> {
        let mut levels = Vec::with_capacity(bits.len() * self.cells());
        for &bit in bits {
            let sign = if bit == 1 { 1.0 } else { -1.0 };
            let first = -levels.last().unwrap_or(&-1.0);
            match self {
                Coding::Manchester => levels.extend([sign, -sign]),
                Coding::Biphase => levels.extend([first, first * sign]),
                Coding::Anticollision => levels.extend([1.0, -sign, sign, -1.0]),
            }
        }
        levels
    }
}

/// A reply that a command may get.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Format {
    pub coding: Coding,
    /// Carrier cycles a bit.
    pub clock: f32,
    /// The fixed bits that it starts with.
    pub header: &'static [u8],
    /// The number of bits after them.
    pub len: usize,
}
