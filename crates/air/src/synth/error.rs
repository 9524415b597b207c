//! The errors of synthesis.

use tagwire_spec::TagIdError;

/// Why a waveform cannot be made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The text names no tag that can be made.
    #[error(transparent)]
    Tag(#[from] TagIdError),
    /// A clock or modulation was given for a kind that has only its own.
    #[error(
        "only em4100 and raw tags, and described ones with several clocks, can be given a clock or a modulation"
    )]
    Fixed,
    /// The carrier cannot be shown at the sample rate.
    #[error("a carrier needs a sample rate of at least 500 kHz")]
    TooSlow,
    /// There would be too many samples.
    #[error("that is more than 50 million samples; shorten it or lower the sample rate")]
    TooLong,
}
