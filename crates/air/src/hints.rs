//! What the user may tell a decoder, and why it may refuse.

use std::ops::RangeInclusive;

use tagwire_core::named_enum;

/// The sample rates that a decoder takes, in hertz.
pub const SAMPLE_RATES: RangeInclusive<f64> = 1e3..=1e12;

named_enum! {
    /// How a tag puts its bits on the field.
    Modulation {
        /// The direction of a change in mid-bit is the bit.
        Manchester = "manchester",
        /// The level changes between bits, and in the middle of a 1.
        Biphase = "biphase",
        /// The level changes between bits, and in the middle of a 0.
        DifferentialBiphase = "differential_biphase",
        /// The level is the bit.
        Nrz = "nrz",
        /// A subcarrier of 5 cycles is a 0, and one of 8 a 1.
        Fsk1 = "fsk1",
        /// FSK1 the other way round.
        Fsk1a = "fsk1a",
        /// A subcarrier of 10 cycles is a 0, and one of 8 a 1.
        Fsk2 = "fsk2",
        /// FSK2 the other way round.
        Fsk2a = "fsk2a",
        /// Two tones; as a hint, whichever the signal has.
        Fsk = "fsk",
        /// The subcarrier's phase is the bit.
        Psk1 = "psk1",
        /// A flip of the subcarrier's phase is a 1.
        Psk2 = "psk2",
    }
}

/// What is known beforehand. No family that tagwire knows needs more than the sample rate.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    /// Samples a second, in place of what the file says.
    pub sample_rate: Option<f64>,
    /// How to read the bits of an unknown tag.
    pub modulation: Option<Modulation>,
    /// The carrier cycles in a bit of an unknown tag.
    pub clock: Option<u32>,
    /// The HITAG 2 key; without it, the factory key is tried.
    pub key: Option<[u8; 6]>,
    /// The indices of the channels that show the air; if none, the one with a tag on it is found.
    pub channels: Vec<usize>,
}

/// Why a waveform cannot be decoded.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// Neither the file nor the hints give the rate.
    #[error("the file does not say how fast it was sampled; give --sample-rate")]
    NoSampleRate,
    /// The rate is outside [`SAMPLE_RATES`].
    #[error(
        "the sample rate is {0} Hz, not between 1 kHz and 1 THz; give the right one with --sample-rate"
    )]
    SampleRate(f64),
}
