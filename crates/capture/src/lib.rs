//! Reads and writes captures, other tools' logs and waveforms.

mod capture;
mod error;

pub use capture::{Capture, Contents, RecordReader, WaveformReader};
pub use error::Error;
