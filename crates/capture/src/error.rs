//! Why a file cannot be read or written.

use std::borrow::Cow;
use std::io;

use tagwire_core::text::escape;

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

/// Leaves out whatever could spell a key, as text that fails to parse may be any frame.
///
/// A single word keeps the characters that are no hex digits, since those are what is wrong with
/// it. A longer text stops where its data starts: the bytes may follow again as characters.
fn mask_data(text: &str) -> Cow<'_, str> {
    /// The shortest secret has three bytes.
    const SECRET_DIGITS: usize = 6;
    let is_hex = |character: char| character.is_ascii_hexdigit();
    let is_data = |word: &str| {
        word.contains(|it: char| it.is_ascii_digit())
            || word.len() > 1 && word.chars().filter(|it| !is_hex(*it)).count() <= word.len() / 6
    };
    let (mut digits, mut start, mut at) = (0, None, 0);
    for piece in text.split_inclusive(|it: char| !it.is_ascii_alphanumeric()) {
        let word = piece.trim_end_matches(|it: char| !it.is_ascii_alphanumeric());
        if is_data(word) {
            digits += word.matches(is_hex).count();
            start = start.or(Some(at));
        }
        at += piece.len();
    }
    // A string with escapes, as programs log bytes, shows the printable ones as they are.
    let string = text
        .find(['\\', '\'', '"'])
        .filter(|_| text.contains("\\x"));
    match start
        .filter(|_| digits >= SECRET_DIGITS)
        .into_iter()
        .chain(string)
        .min()
    {
        None => text.into(),
        Some(_) if string.is_none() && !text.contains(char::is_whitespace) => {
            text.replace(is_hex, "*").into()
        }
        Some(start) => format!("{}********", &text[..start]).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_masked_and_other_text_is_not() {
        for (text, masked) in [
            ("064BC3A5G1D745", "********G*****"),
            ("DEADBEEFZ", "********Z"),
            ("sent: 06 4b 4d 49 4b 52 1e |.KMIKR.|", "sent: ********"),
            ("tx b'\\x06KMIKR\\x1e'", "tx b********"),
            ("h2ap 1296649042 0", "********"),
            ("0G", "0G"),
            (
                "the reader was restarted at 3",
                "the reader was restarted at 3",
            ),
        ] {
            assert_eq!(mask_data(text), masked);
        }
    }
}
