//! The syntax of a protocol whose frames are lines of words.

use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::combinator::{eof, map_opt, rest, value};
use nom::sequence::{preceded, terminated};
use nom::{Err, IResult, Parser};

use crate::text::{self, Notation, Tokens, in_radix};

/// The syntax of a protocol whose frames are lines of words. A mark that it lacks is empty.
#[derive(Clone, Debug)]
pub struct Console {
    /// What ends a line that is sent. CR, LF and both are all accepted.
    pub line_end: &'static str,
    /// How requests write their numbers.
    pub notation: Notation,
    /// What starts a reply that reports success.
    pub success: &'static str,
    /// What starts a reply that reports a failure. A number may follow, whose negative is the status.
    pub failure: &'static str,
    /// The reply to a command that has no result.
    pub done: &'static str,
    /// What starts a reply that refuses the line. The number that follows is the status.
    pub error: &'static str,
    /// Whether the reader echoes what is typed, unless `quiet` has told it not to.
    pub echoes: bool,
    /// The character with which the reader asks for a command while it echoes.
    pub prompt: Option<u8>,
    /// The character that aborts a line, and turns the echo on.
    pub abort: Option<u8>,
    /// The character that aborts a line, starts another, and turns the echo off.
    pub quiet: Option<u8>,
    /// Whether a line that holds nothing but an ID may come unasked.
    pub reports_ids: bool,
    /// Whether a request is one character and its value, with no line end. That character starts the reply.
    pub keystrokes: bool,
}

/// How a reader's line starts.
#[derive(Clone, Debug)]
pub enum Opening<'a> {
    /// It is the mark for a command without a result.
    Done,
    /// It is the failure mark, with this number if any.
    Failure(Option<i32>),
    /// It is the error mark, with this number.
    Error(i32),
    /// The success mark, and these words.
    Success(Tokens<'a>),
    /// No mark, and these words.
    Bare(Tokens<'a>),
}

/// A parser of a mark, which fails if the protocol has none.
fn mark<'a>(mark: &'static str) -> impl Parser<&'a [u8], Output = &'a [u8], Error = ()> {
    move |input| {
        if mark.is_empty() {
            Err(Err::Error(()))
        } else {
            tag(mark).parse(input)
        }
    }
}

fn status_number(input: &[u8]) -> IResult<&[u8], i32, ()> {
    let number =
        |digits: &[u8]| in_radix(digits.trim_ascii(), 10).filter(|it| (1..1000).contains(it));
    map_opt(rest, number)
        .map(|number| number as i32)
        .parse(input)
}

impl Console {
    /// Whether `byte` is CR or LF.
    pub fn is_line_end(byte: u8) -> bool {
        byte == b'\r' || byte == b'\n'
    }

    /// Whether `line` starts with the character that turns the echo off.
    pub fn is_quiet(&self, line: &[u8]) -> bool {
        self.quiet.is_some_and(|quiet| line.first() == Some(&quiet))
    }

    /// A line without that character and its ending.
    pub fn body<'a>(&self, line: &'a [u8]) -> &'a [u8] {
        let line = &line[usize::from(self.is_quiet(line))..];
        let ending = line
            .iter()
            .rev()
            .take_while(|byte| Console::is_line_end(**byte));
        &line[..line.len() - ending.count()]
    }

    /// The words of a request, the mnemonic first.
    pub fn request_words<'a>(&self, line: &'a [u8]) -> Tokens<'a> {
        if !self.keystrokes || line.first().is_none_or(u8::is_ascii_whitespace) {
            return text::tokens(line, usize::from(self.is_quiet(line)));
        }
        let mut words = text::tokens(&line[..1], 0);
        words.extend(text::tokens(line, 1));
        words
    }

    /// Whether `line` starts with one of the marks of a reply.
    pub fn has_mark(&self, line: &[u8]) -> bool {
        // A line that lost the end of a long mark is still a reply.
        let error = self.error.trim_end_matches([':', ' ']);
        [self.success, self.failure, self.done, error]
            .into_iter()
            .any(|it| mark(it).parse(line).is_ok())
    }

    /// How the reader's `line` starts.
    pub fn opening<'a>(&self, line: &'a [u8]) -> Opening<'a> {
        let failure = alt((value(None, eof), status_number.map(Some)));
        let mut status = alt((
            terminated(mark(self.done), eof).map(|_| Opening::Done),
            preceded(mark(self.failure), failure).map(Opening::Failure),
            preceded(mark(self.error), status_number).map(Opening::Error),
        ));
        let indent = line.iter().take_while(|byte| **byte == b' ').count();
        match (
            status.parse(self.body(line).trim_ascii()),
            mark(self.success).parse(&line[indent..]),
        ) {
            (Ok((_, opening)), _) => opening,
            (_, Ok((rest, _))) => Opening::Success(text::tokens(line, line.len() - rest.len())),
            _ => Opening::Bare(text::tokens(line, 0)),
        }
    }
}
