//! What a waveform shows of the field, whether or not it gives any frame.

use std::time::Duration;

/// What was measured on the air channel of one waveform.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AirMeasurements {
    /// The length of the recording.
    pub duration: Duration,
    /// Its samples a second.
    pub sample_rate: f64,
    /// What was found, with at most one of each kind.
    pub conditions: Vec<Condition>,
}

/// Something that is true of the field, or of the way it was recorded.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// The reader's carrier is there.
    Field {
        /// Its frequency, which I/Q samples do not tell.
        hertz: Option<f64>,
    },
    /// The recording could show a carrier, and has none.
    NoField,
    /// The channel is a logic one, which does not show the field's strength.
    TwoLevels,
    /// The recorder cuts off the carrier's peaks.
    ClippedCarrier {
        /// The share of samples at its limits.
        share: f32,
    },
    /// The carrier was sampled too slowly, and shows at another frequency.
    Alias {
        /// That frequency.
        hertz: f64,
    },
    /// There is a carrier beside the reader's.
    SecondCarrier {
        /// How many hertz it is above the reader's.
        offset: f64,
        /// Its amplitude, as a share of the reader's.
        level: f32,
    },
    /// The envelope has a steady sine wave, as two carriers give.
    Beat {
        /// Its frequency.
        hertz: f64,
    },
    /// The signal is a steady wave that is no sine, as a clock is.
    Pulses {
        /// Its frequency.
        hertz: f64,
    },
    /// The envelope follows the mains.
    Hum {
        /// The frequency of its strongest line.
        hertz: f64,
    },
    /// Two tags talk at once.
    TwoTags {
        /// The IDs that passed their checks, if any.
        ids: Vec<String>,
    },
    /// The modulation was read from the carrier's phase.
    PhaseModulation,
    /// Something that gives no frame stands out of the noise.
    Modulation {
        /// After how long it repeats, if that is the length of a tag's frame.
        period: Option<Duration>,
    },
}
