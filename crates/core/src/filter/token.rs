//! Splits an expression into words and operators.

use std::ops::Range;

use super::ParseError;
use super::compare::Operator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Quoted,
    Operator(Operator),
    And,
    Or,
    Not,
    Open,
    Close,
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind,
    /// As typed, without quotes.
    pub(super) text: &'a str,
    pub(super) span: Range<usize>,
}

/// A symbol is listed before any other that is its prefix.
const SYMBOLS: &[(&str, Kind)] = &[
    ("==", Kind::Operator(Operator::Equal)),
    ("!=", Kind::Operator(Operator::NotEqual)),
    ("<=", Kind::Operator(Operator::AtMost)),
    (">=", Kind::Operator(Operator::AtLeast)),
    ("<", Kind::Operator(Operator::Less)),
    (">", Kind::Operator(Operator::Greater)),
    ("&&", Kind::And),
    ("||", Kind::Or),
    ("!", Kind::Not),
    ("(", Kind::Open),
    (")", Kind::Close),
];

const KEYWORDS: &[(&str, Kind)] = &[
    ("and", Kind::And),
    ("or", Kind::Or),
    ("not", Kind::Not),
    ("contains", Kind::Operator(Operator::Contains)),
];

pub(super) fn is_in_word(character: char) -> bool {
    !character.is_whitespace() && !"=!<>&|()\"'".contains(character)
}

/// All the tokens of `text`; the last is `End`.
pub(super) fn tokenize(text: &str) -> Result<Vec<Token<'_>>, ParseError> {
    let mut tokens = Vec::new();
    let mut position = 0;
    loop {
        let rest = text[position..].trim_start();
        let token = first_token(rest, text.len() - rest.len())?;
        let is_last = token.kind == Kind::End;
        position = token.span.end;
        tokens.push(token);
        if is_last {
            return Ok(tokens);
        }
    }
}

fn first_token(rest: &str, start: usize) -> Result<Token<'_>, ParseError> {
    let token = |kind, len| Token {
        kind,
        text: &rest[..len],
        span: start..start + len,
    };
    if let Some((sign, kind)) = SYMBOLS.iter().find(|(sign, _)| rest.starts_with(sign)) {
        return Ok(token(*kind, sign.len()));
    }
    match rest.chars().next() {
        None => Ok(token(Kind::End, 0)),
        Some(quote @ ('"' | '\'')) => match rest[1..].split_once(quote) {
            Some((text, _)) => Ok(Token {
                text,
                ..token(Kind::Quoted, text.len() + 2)
            }),
            None => Err(ParseError::new(
                start..start + 1,
                "this quote is never closed",
            )),
        },
        Some(half @ ('=' | '&' | '|')) => {
            let whole = SYMBOLS.iter().find(|(sign, _)| sign.starts_with(half));
            let error = ParseError::new(start..start + 1, format!("`{half}` is not an operator"));
            Err(error.suggesting(whole.map(|(sign, _)| *sign)))
        }
        Some(_) => {
            let len = rest.find(|next| !is_in_word(next)).unwrap_or(rest.len());
            let mut keywords = KEYWORDS.iter();
            let keyword = keywords.find(|(word, _)| word.eq_ignore_ascii_case(&rest[..len]));
            Ok(token(keyword.map_or(Kind::Word, |(_, kind)| *kind), len))
        }
    }
}
