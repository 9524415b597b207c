//! Where the samples of a source are, for whoever wants to look at a frame's signal.

use std::path::PathBuf;

/// A channel of a waveform file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The file.
    pub path: PathBuf,
    /// The channel's place in it.
    pub channel: usize,
    /// The nanoseconds that were added to the file's own times.
    pub shift: i64,
}
