//! Expressions that pick frames, such as `status != 0 && name == get_snr`.
//!
//! ```
//! use tagwire_core::filter::{Filter, Vocabulary};
//! use tagwire_core::{CaptureInfo, Frame, Protocol, Sender, Wire};
//!
//! let vocabulary = Vocabulary::new(["get_snr"], ["id"]);
//! let filter = Filter::parse("from == host and name == get_snr", &vocabulary)?;
//! let frame = Frame::new(Protocol::intern("rmxx1", false).unwrap(), "get_snr", Sender::Host, Wire::bytes(&[2, 0x47, 0x45]));
//! assert!(filter.matches(&frame, &CaptureInfo::default()));
//!
//! let error = Filter::parse("stauts == 0", &vocabulary).unwrap_err();
//! assert_eq!((error.span, error.suggestion), (0..6, Some("status")));
//! # Ok::<(), tagwire_core::filter::ParseError>(())
//! ```

mod compare;
mod evaluate;
mod parse;
#[cfg(test)]
mod tests;
mod token;
mod vocabulary;

use std::fmt;
use std::ops::Range;

use crate::text::escape;
use crate::{CaptureInfo, Frame};
use evaluate::Expression;
pub use vocabulary::{Completion, Vocabulary};

/// How deep parentheses and negations may nest.
const MAX_NESTING: usize = 64;

/// How many bytes long an expression may be; room for thousands of tag IDs.
const MAX_LENGTH: usize = 100_000;

/// A parsed filter expression.
#[derive(Clone, Debug)]
pub struct Filter(Expression);

impl Filter {
    /// Reads an expression whose names must all be in `vocabulary`.
    pub fn parse(text: &str, vocabulary: &Vocabulary) -> Result<Filter, ParseError> {
        parse::parse(text, vocabulary).map(Filter)
    }

    /// True if `frame` matches. `info` names its source.
    pub fn matches(&self, frame: &Frame, info: &CaptureInfo) -> bool {
        self.0.evaluate(frame, info)
    }
}

/// What is wrong with an expression, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    /// The bytes of the expression that are at fault; empty where something is missing.
    pub span: Range<usize>,
    /// What is wrong; safe to show.
    pub problem: String,
    /// The valid text that is nearest to what was typed.
    pub suggestion: Option<&'static str>,
}

impl ParseError {
    fn new(span: Range<usize>, problem: impl AsRef<str>) -> ParseError {
        ParseError {
            span,
            problem: escape(problem.as_ref()).into_owned(),
            suggestion: None,
        }
    }

    fn suggesting(self, suggestion: Option<&'static str>) -> ParseError {
        ParseError { suggestion, ..self }
    }

    /// Two indented lines: the part of `text` around the mistake, and carets under it.
    pub fn point_at(&self, text: &str) -> String {
        const CONTEXT: usize = 48;
        let shown = |range: Range<usize>| -> Vec<char> {
            escape(text.get(range).unwrap_or("")).chars().collect()
        };
        let before = shown(0..self.span.start);
        let hidden = before.len().saturating_sub(CONTEXT);
        let mut line = String::from(if hidden > 0 { "  ..." } else { "  " });
        line.extend(&before[hidden..]);
        let indent = " ".repeat(line.chars().count());
        let rest = shown(self.span.start..text.len());
        line.extend(rest.iter().take(CONTEXT));
        if rest.len() > CONTEXT {
            line.push_str("...");
        }
        let carets = "^".repeat(shown(self.span.clone()).len().clamp(1, CONTEXT));
        format!("{line}\n{indent}{carets}")
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.problem)?;
        match self.suggestion {
            Some(suggestion) => write!(out, "; did you mean `{suggestion}`?"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for ParseError {}
