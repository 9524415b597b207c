//! Where in time a frame and its bits lie.

use std::ops::Range;

use tagwire_core::{Frame, Value, Wire};

/// The carrier whose cycles a frame's `clock` counts, in hertz.
const CARRIER: f64 = 125e3;

/// The seconds that the signal of `frame` takes. `baud` is that of a serial line, if it is known.
pub(crate) fn extent(frame: &Frame, baud: Option<u32>) -> Option<Range<f64>> {
    let (start, end) = (frame.time?.seconds(), frame.end?.seconds());
    if let [first, .., last] = boundaries(frame)[..] {
        return Some(start.min(first)..end.max(last));
    }
    // A serial frame's end is the start of its last byte.
    let measured =
        (frame.bytes().len() > 1).then(|| (end - start) / (frame.bytes().len() - 1) as f64);
    let byte = measured.unwrap_or(10.0 / f64::from(baud.unwrap_or(9600).max(1)));
    Some(start..end + byte)
}

/// The seconds at which each bit starts, and the last ends. Nothing for a serial frame.
pub(crate) fn boundaries(frame: &Frame) -> Vec<f64> {
    let (Wire::Bits(bits), Some(start), Some(end)) = (&frame.wire, frame.time, frame.end) else {
        return Vec::new();
    };
    let (mut start, end) = (start.seconds(), end.seconds());
    let measured = |name| match frame.field(name) {
        Some(Value::Real(value)) if *value > 0.0 => Some(*value),
        _ => None,
    };
    // On Wiegand wires a bit is a short pulse, which lies in the middle of its share of the time.
    if let Some(pulse) = measured("pulse_us")
        .map(|micros| micros / 1e6)
        .filter(|_| bits.len() > 1)
    {
        let step = (end - start - pulse).max(0.0) / (bits.len() - 1) as f64;
        let edge = |bit: usize| start + pulse / 2.0 + step * (bit as f64 - 0.5);
        return (0..=bits.len()).map(edge).collect();
    }
    // A reply's time takes in start bits that are not among its own.
    if let Some(clock) = measured("clock").filter(|_| frame.request.is_some()) {
        let all = ((end - start) * CARRIER / clock)
            .round()
            .max(bits.len() as f64)
            .max(1.0);
        start = end - (end - start) * bits.len() as f64 / all;
    }
    // A reader's 1 takes longer than its 0.
    let lengths = measured("zero_cycles")
        .zip(measured("one_cycles"))
        .map_or([1.0; 2], <[f64; 2]>::from);
    let length = |bit: &u8| lengths[usize::from(bit & 1)];
    let scale = (end - start) / bits.iter().map(length).sum::<f64>();
    let ends = bits.iter().scan(start, |time, bit| {
        *time += length(bit) * scale;
        Some(*time)
    });
    [start].into_iter().chain(ends).collect()
}

#[cfg(test)]
mod tests {
    use tagwire_core::{Field, Protocol, Sender, Span, Time};

    use super::*;

    fn cycles(
        bits: &[u8],
        length: f64,
        request: Option<u64>,
        fields: &[(&'static str, f64)],
    ) -> Vec<f64> {
        let mut frame = Frame::new(Protocol::Hitag2, "", Sender::Tag, Wire::Bits(bits.into()));
        (frame.time, frame.end) = (Some(Time::ZERO), Some(Time::from_seconds(length / CARRIER)));
        frame.request = request;
        frame.fields = fields
            .iter()
            .map(|(name, value)| Field::detail(name, Value::Real(*value), Span::NONE))
            .collect();
        boundaries(&frame)
            .iter()
            .map(|seconds| (seconds * CARRIER).round())
            .collect()
    }

    #[test]
    fn a_reply_starts_after_its_start_bits() {
        assert_eq!(
            cycles(&[1, 0], 7.0 * 32.0, Some(1), &[("clock", 32.0)]),
            [160.0, 192.0, 224.0]
        );
    }

    #[test]
    fn a_wiegand_pulse_is_in_the_middle_of_its_bit() {
        let edges = cycles(&[1, 0, 0], 210.0, None, &[("pulse_us", 80.0)]);
        assert_eq!(edges, [-45.0, 55.0, 155.0, 255.0]);
    }

    #[test]
    fn a_readers_bits_have_two_lengths() {
        let lengths = [("zero_cycles", 20.0), ("one_cycles", 28.0)];
        assert_eq!(
            cycles(&[1, 0, 0], 68.0, None, &lengths),
            [0.0, 28.0, 48.0, 68.0]
        );
    }
}
