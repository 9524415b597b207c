//! The USB serial chips: how to know each, and how each is told its baud rate.

use super::transfer::Setup;
use crate::order::ByteOrder;

const STANDARD_RATES: [u32; 16] = [
    300, 600, 1200, 2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 115_200, 230_400,
    460_800, 921_600, 1_000_000,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Chip {
    Ftdi,
    Cp210x,
    Ch340,
    /// CDC-ACM, and Prolific, which is set up in the same way.
    Acm,
}

impl Chip {
    pub(super) fn from_device_descriptor(descriptor: &[u8]) -> Option<Chip> {
        const COMMUNICATIONS_CLASS: u8 = 2;
        match (*descriptor.get(4)?, ByteOrder::LITTLE.u16(descriptor, 8)?) {
            (COMMUNICATIONS_CLASS, _) | (_, 0x067B) => Some(Chip::Acm),
            (_, 0x0403) => Some(Chip::Ftdi),
            (_, 0x10C4) => Some(Chip::Cp210x),
            (_, 0x1A86) => Some(Chip::Ch340),
            _ => None,
        }
    }

    /// The chip that this request would set a rate on, and the rate.
    pub(super) fn from_baud_request(setup: Setup, data: &[u8]) -> Option<(Chip, u32)> {
        const CH340_DIVISOR_REGISTERS: u16 = 0x1312;
        Some(match (setup.kind, setup.request) {
            (0x21, 0x20) if data.len() == 7 => (Chip::Acm, ByteOrder::LITTLE.u32(data, 0)?),
            (0x40 | 0x41, 0x1E) if data.len() == 4 => {
                (Chip::Cp210x, ByteOrder::LITTLE.u32(data, 0)?)
            }
            (0x41, 0x01) => (
                Chip::Cp210x,
                nominal(3_686_400_u32.checked_div(setup.value.into())?),
            ),
            (0x40, 0x03) if data.is_empty() => (Chip::Ftdi, nominal(ftdi_rate(setup))),
            (0x40, 0x9A) if setup.value == CH340_DIVISOR_REGISTERS => {
                (Chip::Ch340, nominal(ch340_rate(setup.index)))
            }
            (0x40, 0xA1) if setup.index != 0 => (Chip::Ch340, nominal(ch340_rate(setup.index))),
            _ => return None,
        })
    }
}

/// A divisor of 14 bits with a coded fraction, of 3 MHz or, on the high-speed chips, 12 MHz. A
/// third bit of fraction, whose place differs among the chips, is too small to change the result.
fn ftdi_rate(setup: Setup) -> u32 {
    let clock = if setup.index & 0x200 == 0 {
        3_000_000
    } else {
        12_000_000
    };
    let eighths = match setup.value {
        0 => 8,
        1 => 12,
        value => u32::from(value & 0x3FFF) * 8 + [0, 4, 2, 1][usize::from(value >> 14)],
    };
    clock * 8 / eighths
}

/// 48 MHz through a prescaler, in the low byte, and a divisor that counts up to 256.
fn ch340_rate(registers: u16) -> u32 {
    let [prescaler, divisor] = registers.to_le_bytes().map(u32::from);
    let shift = 12 - 3 * (prescaler & 3) - (prescaler >> 2 & 1);
    (48_000_000 >> shift) / (256 - divisor)
}

/// The standard rate that a divisor comes within 2% of.
fn nominal(rate: u32) -> u32 {
    let is_near = |standard: &u32| standard.abs_diff(rate) <= standard / 50;
    STANDARD_RATES.into_iter().find(is_near).unwrap_or(rate)
}
