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
    In,
    OpenSet,
    Comma,
    CloseSet,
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

const AFTER_NAME: &[(&str, Kind)] = &[
    ("in", Kind::In),
    ("matches", Kind::Operator(Operator::Matches)),
];

pub(super) fn is_in_word(character: char) -> bool {
    !character.is_whitespace() && !"=!<>&|()\"'".contains(character)
}

pub(super) fn is_in_member(character: char) -> bool {
    is_in_word(character) && !"{},".contains(character)
}

/// True if `tokens` end in a set that is not closed yet.
pub(super) fn ends_in_set(tokens: &[Token]) -> bool {
    let mut kinds = tokens.iter().rev().map(|token| token.kind);
    kinds.find(|kind| matches!(kind, Kind::In | Kind::CloseSet)) == Some(Kind::In)
}

/// True if `tokens` end in the name of a test, with or without a `not` after it.
fn ends_in_name(tokens: &[Token]) -> bool {
    let mut kinds = tokens.iter().rev().map(|token| token.kind).peekable();
    kinds.next_if_eq(&Kind::Not);
    kinds.next() == Some(Kind::Word) && !matches!(kinds.next(), Some(Kind::Operator(_)))
}

/// Where a token stands. `in`, `matches`, braces and commas are only special in their own places,
/// so that elsewhere a value that has them needs no quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    AfterName,
    InSet,
    Elsewhere,
}

/// All the tokens of `text`; the last is `End`.
pub(super) fn tokenize(text: &str) -> Result<Vec<Token<'_>>, ParseError> {
    let mut tokens = Vec::new();
    let (mut position, mut place) = (0, Place::Elsewhere);
    loop {
        let rest = text[position..].trim_start();
        let token = first_token(rest, text.len() - rest.len(), place)?;
        let kind = token.kind;
        position = token.span.end;
        tokens.push(token);
        place = match kind {
            Kind::End => return Ok(tokens),
            Kind::In => Place::InSet,
            Kind::CloseSet => Place::Elsewhere,
            _ if place == Place::InSet => Place::InSet,
            _ if ends_in_name(&tokens) => Place::AfterName,
            _ => Place::Elsewhere,
        };
    }
}

fn first_token(rest: &str, start: usize, place: Place) -> Result<Token<'_>, ParseError> {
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
        Some('{') if place == Place::InSet => Ok(token(Kind::OpenSet, 1)),
        Some(',') if place == Place::InSet => Ok(token(Kind::Comma, 1)),
        Some('}') if place == Place::InSet => Ok(token(Kind::CloseSet, 1)),
        Some(_) => {
            let ends = |next| match place {
                Place::Elsewhere => !is_in_word(next),
                Place::InSet => !is_in_member(next),
                Place::AfterName => !is_in_word(next) || next == '{',
            };
            let len = rest.find(ends).unwrap_or(rest.len()).max(1);
            let after_name = AFTER_NAME.iter().filter(|_| place == Place::AfterName);
            let mut keywords = KEYWORDS.iter().chain(after_name);
            let keyword = keywords.find(|(word, _)| word.eq_ignore_ascii_case(&rest[..len]));
            Ok(token(keyword.map_or(Kind::Word, |(_, kind)| *kind), len))
        }
    }
}
