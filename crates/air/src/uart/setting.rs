//! How a serial line frames its bytes.

use std::fmt;

/// The rates that ports offer.
pub(super) const STANDARD_BAUDS: [u32; 22] = [
    110, 300, 600, 1200, 2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 76_800, 115_200,
    230_400, 250_000, 460_800, 500_000, 921_600, 1_000_000, 2_000_000, 3_000_000,
];

/// The check bit after the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// There is none.
    None,
    /// It makes the number of 1s even.
    Even,
    /// It makes the number of 1s odd.
    Odd,
}

/// A line's rate and framing. Further stop bits look like a pause, and need no setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    /// Bits a second.
    pub baud: u32,
    /// From 5 to 9; a ninth is not kept.
    pub data_bits: u8,
    /// The check bit.
    pub parity: Parity,
    /// True if the line idles low, as RS-232 does.
    pub inverted: bool,
}

impl Setting {
    /// Eight data bits and no parity, on a line that idles high.
    pub const fn plain(baud: u32) -> Setting {
        Setting {
            baud,
            data_bits: 8,
            parity: Parity::None,
            inverted: false,
        }
    }

    /// True if ports offer its rate.
    pub fn has_standard_rate(self) -> bool {
        STANDARD_BAUDS.contains(&self.baud)
    }

    /// The bits between the start bit and the stop bit.
    pub(super) fn payload_bits(self) -> u32 {
        u32::from(self.data_bits) + u32::from(self.parity != Parity::None)
    }

    pub(super) fn parity_holds(self, payload: u16) -> bool {
        match self.parity {
            Parity::None => true,
            Parity::Even => payload.count_ones().is_multiple_of(2),
            Parity::Odd => !payload.count_ones().is_multiple_of(2),
        }
    }

    pub(super) fn data(self, payload: u16) -> u8 {
        (payload & ((1 << self.data_bits) - 1)) as u8
    }

    /// Each of the bit times of `byte` on the line: whether it is high.
    pub fn levels(self, byte: u8) -> impl Iterator<Item = bool> {
        let data = u16::from(self.data(byte.into()));
        let payload = data | u16::from(!self.parity_holds(data)) << self.data_bits;
        let character = (payload | 1 << self.payload_bits()) << 1;
        (0..self.payload_bits() + 2).map(move |bit| (character >> bit & 1 == 1) != self.inverted)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        let polarity = if self.inverted { ", idle low" } else { "" };
        write!(
            out,
            "{} baud {}{parity}1{polarity}",
            self.baud, self.data_bits
        )
    }
}
