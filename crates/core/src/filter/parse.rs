//! The grammar: `!` binds tighter than `&&`, and that tighter than `||`.

use super::compare::{Comparison, Operator};
use super::evaluate::Expression;
use super::token::{Kind, Token, tokenize};
use super::vocabulary::{FrameKey, Key, Slice, Vocabulary, field_prefix_len};
use super::{MAX_LENGTH, MAX_NESTING, ParseError};
use crate::Severity;
use crate::text::nearest;

type Parsed = Result<Expression, ParseError>;

pub(super) fn parse(text: &str, vocabulary: &Vocabulary) -> Parsed {
    if text.len() > MAX_LENGTH {
        let problem = format!("a filter may be {MAX_LENGTH} bytes long at most");
        let limit = text.floor_char_boundary(MAX_LENGTH);
        return Err(ParseError::new(limit..text.len(), problem));
    }
    let mut parser = Parser {
        tokens: tokenize(text)?,
        position: 0,
        vocabulary,
    };
    let expression = parser.any(0)?;
    let next = parser.next();
    match next.kind {
        Kind::End => Ok(expression),
        Kind::Close => Err(ParseError::new(next.span, "this `)` closes nothing")),
        _ => Err(expected("`&&`, `||` or a comparison", &next)),
    }
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    position: usize,
    vocabulary: &'a Vocabulary,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Kind {
        self.tokens[self.position].kind
    }

    /// Stays on `End` once it is there.
    fn next(&mut self) -> Token<'a> {
        let token = self.tokens[self.position].clone();
        self.position += usize::from(token.kind != Kind::End);
        token
    }

    fn any(&mut self, depth: usize) -> Parsed {
        self.list(Kind::Or, Expression::Any, |parser| {
            parser.list(Kind::And, Expression::All, |parser| parser.term(depth))
        })
    }

    fn list(
        &mut self,
        separator: Kind,
        join: fn(Vec<Expression>) -> Expression,
        part: impl Fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let first = part(self)?;
        if self.peek() != separator {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.peek() == separator {
            self.next();
            parts.push(part(self)?);
        }
        Ok(join(parts))
    }

    fn term(&mut self, depth: usize) -> Parsed {
        let token = self.next();
        match token.kind {
            Kind::Not | Kind::Open if depth == MAX_NESTING => {
                let problem = format!("a filter may nest {MAX_NESTING} deep at most");
                Err(ParseError::new(token.span, problem))
            }
            Kind::Not => Ok(Expression::Not(Box::new(self.term(depth + 1)?))),
            Kind::Open => {
                let inner = self.any(depth + 1)?;
                let next = self.next();
                match next.kind {
                    Kind::Close => Ok(inner),
                    Kind::End => Err(ParseError::new(token.span, "this `(` is never closed")),
                    _ => Err(expected("`&&`, `||` or `)`", &next)),
                }
            }
            Kind::Word => self.test(&token),
            _ => Err(expected("a name such as `status`", &token)),
        }
    }

    fn test(&mut self, name: &Token) -> Parsed {
        let key = self.vocabulary.key(name.text);
        let key = key.ok_or_else(|| self.unknown_key(name))?;
        let after_next = self.tokens.get(self.position + 1).map(|token| token.kind);
        match self.peek() {
            Kind::Operator(operator) => {
                let (sign, value) = (self.next(), self.next());
                self.comparison(key, name, (operator, &sign), &value)
            }
            Kind::In => self.set(key, name),
            // As with `!=`, the frame must have the key.
            Kind::Not if after_next == Some(Kind::In) => {
                self.next();
                let outside = Expression::Not(Box::new(self.set(key, name)?));
                Ok(Expression::All(vec![Expression::Test(key, None), outside]))
            }
            _ => Ok(Expression::Test(key, None)),
        }
    }

    /// `in {a, b, low..high}`
    fn set(&mut self, key: Key, name: &Token) -> Parsed {
        let (sign, open) = (self.next(), self.next());
        if open.kind != Kind::OpenSet {
            return Err(expected("a set such as `{1, 2}`", &open));
        }
        let mut members = Vec::new();
        loop {
            let value = self.next();
            let compare =
                |operator, value: &Token| self.comparison(key, name, (operator, &sign), value);
            members.push(match value.text.split_once("..") {
                Some((low, high)) if value.kind == Kind::Word => {
                    if !accepts_operator(key, Operator::AtLeast)
                        || low.is_empty()
                        || high.is_empty()
                    {
                        let wanted = format!("a value of `{}`, or a range of numbers", name.text);
                        return Err(expected(&wanted, &value));
                    }
                    let end = |text| Token {
                        text,
                        ..value.clone()
                    };
                    Expression::All(vec![
                        compare(Operator::AtLeast, &end(low))?,
                        compare(Operator::AtMost, &end(high))?,
                    ])
                }
                _ => compare(Operator::Equal, &value)?,
            });
            let next = self.next();
            match next.kind {
                Kind::Comma => {}
                Kind::CloseSet => return Ok(Expression::Any(members)),
                _ => return Err(expected("`,` or `}`", &next)),
            }
        }
    }

    fn comparison(
        &self,
        key: Key,
        name: &Token,
        (operator, sign): (Operator, &Token),
        value: &Token,
    ) -> Parsed {
        if !matches!(value.kind, Kind::Word | Kind::Quoted) {
            return Err(expected("a value", value));
        }
        if !accepts_operator(key, operator) {
            let problem = format!("`{}` cannot be tested with `{}`", name.text, sign.text);
            return Err(ParseError::new(sign.span.clone(), problem));
        }
        let comparison = match operator {
            Operator::Matches => Comparison::matching(value.text).map_err(|error| {
                ParseError::new(
                    value.span.clone(),
                    format!("in this regular expression: {error}"),
                )
            })?,
            _ => Comparison::new(operator, value.text),
        };
        self.check_value(key, &comparison, value)?;
        Ok(match Severity::from_name(&value.text.to_lowercase()) {
            Some(level) if key == Key::Frame(FrameKey::Severity) => {
                Expression::Severity(comparison, level)
            }
            _ => Expression::Test(key, Some(comparison)),
        })
    }

    /// The error for an unknown key. A value in a key's place, such as `get_snr`, is told its key.
    fn unknown_key(&self, name: &Token) -> ParseError {
        let typed = name.text;
        let has_choice = |key: &&FrameKey| {
            let choices = self.vocabulary.choices(Key::Frame(**key));
            choices.is_some_and(|choices| choices.contains(&typed))
        };
        if let Some(key) = FrameKey::ALL.iter().find(has_choice) {
            let problem = format!("`{typed}` is a value: write `{key} == {typed}`");
            return ParseError::new(name.span.clone(), problem);
        }
        if typed.to_lowercase().starts_with(Slice::PREFIX) {
            return expected(
                "a byte such as `raw[1]` or `raw[-1]`, or several as `raw[1:4]`",
                name,
            );
        }
        if typed == "timestamp" {
            let problem = "dates are picked with --since and --until, and seconds with `time`";
            return ParseError::new(name.span.clone(), problem);
        }
        let suggestion = nearest(&typed[field_prefix_len(typed)..], self.vocabulary.keys());
        let problem = format!("no frame has a key or field `{typed}`");
        ParseError::new(name.span.clone(), problem).suggesting(suggestion)
    }

    fn check_value(&self, key: Key, with: &Comparison, value: &Token) -> Result<(), ParseError> {
        let is_pattern = with.operator == Operator::Matches;
        let name = match key {
            Key::Frame(name) => name,
            Key::Slice(Slice { len, .. })
                if !is_pattern && with.bytes.as_ref().is_none_or(|bytes| bytes.len() > len) =>
            {
                let digits = len.saturating_mul(2);
                return Err(expected(&format!("up to {digits} hex digits"), value));
            }
            Key::Slice(_) | Key::Field(_) => return Ok(()),
        };
        if is_numeric(name) && with.number.is_none() {
            return Err(expected(&format!("a number for `{name}`"), value));
        }
        if name == FrameKey::Raw && with.bytes.is_none() && !is_pattern {
            return Err(expected("hex bytes for `raw`", value));
        }
        let Some(choices) = self.vocabulary.choices(key) else {
            return Ok(());
        };
        if choices
            .iter()
            .any(|choice| is_plausible(choice, with, value))
        {
            return Ok(());
        }
        let mut problem = format!("`{name}` is never `{}`", value.text);
        let suggestion = nearest(value.text, choices.iter().copied());
        if suggestion.is_none() && name != FrameKey::Name {
            problem = format!("{problem}; it is one of {}", choices.join(", "));
        }
        Err(ParseError::new(value.span.clone(), problem).suggesting(suggestion))
    }
}

fn is_plausible(choice: &str, with: &Comparison, value: &Token) -> bool {
    match with.operator {
        Operator::Contains | Operator::Matches => with.of_text(choice),
        _ => choice.eq_ignore_ascii_case(value.text),
    }
}

fn is_numeric(key: FrameKey) -> bool {
    use FrameKey::{CausedBy, Gap, Latency, N, Node, Request, Status, Time};
    matches!(
        key,
        N | Time | Gap | Node | Request | CausedBy | Latency | Status
    )
}

/// A field's type is only known when a frame has it, so a field takes any operator.
fn accepts_operator(key: Key, operator: Operator) -> bool {
    match key {
        Key::Field(_) | Key::Slice(_) => true,
        Key::Frame(key) if is_numeric(key) || key == FrameKey::Severity => {
            !matches!(operator, Operator::Contains | Operator::Matches)
        }
        Key::Frame(_) => !operator.is_ordering(),
    }
}

fn expected(wanted: &str, found: &Token) -> ParseError {
    let problem = match found.kind {
        Kind::End => format!("expected {wanted}, but the filter ends"),
        _ => format!("expected {wanted}, not `{}`", found.text),
    };
    ParseError::new(found.span.clone(), problem)
}
