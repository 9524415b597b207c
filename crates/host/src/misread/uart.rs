//! What a UART makes of 8N1 bytes that come at another rate or upside down.

/// How a line differs from what its receiver expects.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Mismatch {
    /// How many of the sender's bits pass in one of the receiver's.
    pub(super) ratio: f64,
    pub(super) is_inverted: bool,
}

/// How receivers and senders differ from one another.
#[derive(Clone, Copy)]
pub(super) struct UartParameters {
    /// The error of the receiver's clock, which decides a sample that falls on an edge.
    skew: f64,
    /// True if the receiver ignores a start bit that is over by its middle.
    checks_start: bool,
    /// How many bits the sender takes for a byte: 10 unless it pauses.
    byte_bits: usize,
}

impl UartParameters {
    pub(super) const ALL: [UartParameters; 5] = [
        UartParameters::new(1.002, false, 10),
        UartParameters::new(0.998, false, 10),
        UartParameters::new(1.002, true, 10),
        UartParameters::new(0.998, true, 10),
        UartParameters::new(1.002, true, 11),
    ];

    const fn new(skew: f64, checks_start: bool, byte_bits: usize) -> UartParameters {
        UartParameters {
            skew,
            checks_start,
            byte_bits,
        }
    }
}

/// The bytes that the receiver reads when `sent` comes on an idle line.
pub(super) fn receive(
    sent: &[u8],
    mismatch: Mismatch,
    parameters: UartParameters,
) -> impl Iterator<Item = u8> {
    let step = mismatch.ratio * parameters.skew;
    // Bit 0 is the idle line before the first start bit.
    let level = move |at: usize| {
        let place = at
            .checked_sub(1)
            .map(|at| (at / parameters.byte_bits, at % parameters.byte_bits));
        let is_mark = match place.and_then(|(index, bit)| Some((sent.get(index)?, bit))) {
            Some((_, 0)) => false,
            Some((byte, bit @ 1..=8)) => byte >> (bit - 1) & 1 == 1,
            _ => true,
        };
        is_mark != mismatch.is_inverted
    };
    let (mut from, end) = (1, sent.len() * parameters.byte_bits + 2);
    std::iter::from_fn(move || {
        loop {
            let edge = (from..end).find(|&at| level(at - 1) && !level(at))?;
            let middle = |bit: u8| (edge as f64 + (f64::from(bit) + 0.5) * step) as usize;
            if parameters.checks_start && level(middle(0)) {
                from = middle(0) + 1;
                continue;
            }
            from = middle(9) + 1;
            let bits = (0..8).map(|bit| u8::from(level(middle(bit + 1))) << bit);
            return Some(bits.sum());
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn received(sent: &[u8], ratio: f64, is_inverted: bool) -> Vec<u8> {
        receive(
            sent,
            Mismatch { ratio, is_inverted },
            UartParameters::ALL[0],
        )
        .collect()
    }

    #[test]
    fn bytes_are_read_as_worked_out_on_paper() {
        assert_eq!(received(b"\x02\x47\x45", 1.0, false), b"\x02\x47\x45");
        // At twice the rate, 0 1010 1010 1 is seen as 0 0110 0110 0, and the next edge starts anew.
        assert_eq!(received(b"\x55", 0.5, false), [0x66, 0xE6]);
        // Upside down, the first 1 bit is taken for the start bit, and the idle line for zeros.
        assert_eq!(received(b"\x01", 1.0, true), [0x7F]);
    }
}
