//! Why a file cannot be read or written.

use std::io;

use tagwire_core::text::{escape, mask_data};

/// Why a file cannot be read or written. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The system refused.
    #[error(transparent)]
    Io(io::Error),
    /// The file is there already, and was not to be overwritten.
    #[error("the file exists; give --force to overwrite it")]
    Exists,
    /// The file is something else, named here in words such as "a PDF document".
    #[error("this appears to be {0}, not a capture, a serial log or a waveform")]
    WrongKind(String),
    /// A line of a text file makes no sense.
    #[error("line {number}: {problem}")]
    Line {
        /// Counted from 1.
        number: u64,
        /// What is wrong, with the value.
        problem: String,
    },
    /// The file is of a known kind, but cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The file goes past one of the stated limits.
    #[error("{what} is past the limit of {limit} {unit}")]
    Limit {
        /// What is too large, and where.
        what: String,
        /// The most that is allowed.
        limit: u64,
        /// What the limit counts.
        unit: &'static str,
    },
}

impl Error {
    pub(crate) fn limit(what: impl Into<String>, limit: usize, unit: &'static str) -> Error {
        Error::Limit {
            what: what.into(),
            limit: limit as u64,
            unit,
        }
    }
}

impl From<io::Error> for Error {
    /// Unwraps an error of ours that had to pass through a [`io::Read`].
    fn from(error: io::Error) -> Error {
        error.downcast().unwrap_or_else(Error::Io)
    }
}

/// A value from a file, short and safe enough for a message, and with no secret in it.
pub(crate) fn quoted(value: &str) -> String {
    const SHOWN: usize = 40;
    let value = mask_data(value);
    match value.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("\"{}...\"", escape(&value[..end])),
        None => format!("\"{}\"", escape(&value)),
    }
}
