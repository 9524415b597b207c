//! The grammar: `!` binds tighter than `&&`, and that tighter than `||`.

use super::compare::{Comparison, Operator};
use super::evaluate::Expression;
use super::token::{Kind, Token, tokenize};
use super::vocabulary::{FrameKey, Key, Vocabulary, field_prefix_len};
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
        let Kind::Operator(operator) = self.peek() else {
            return Ok(Expression::Test(key, None));
        };
        let (sign, value) = (self.next(), self.next());
        if !matches!(value.kind, Kind::Word | Kind::Quoted) {
            return Err(expected("a value", &value));
        }
        if !accepts_operator(key, operator) {
            let problem = format!("`{}` cannot be tested with `{}`", name.text, sign.text);
            return Err(ParseError::new(sign.span, problem));
        }
        let comparison = Comparison::new(operator, value.text);
        self.check_value(key, &comparison, &value)?;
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
        if typed == "timestamp" {
            let problem = "dates are picked with --since and --until, and seconds with `time`";
            return ParseError::new(name.span.clone(), problem);
        }
        let suggestion = nearest(&typed[field_prefix_len(typed)..], self.vocabulary.keys());
        let problem = format!("no frame has a key or field `{typed}`");
        ParseError::new(name.span.clone(), problem).suggesting(suggestion)
    }

    fn check_value(&self, key: Key, with: &Comparison, value: &Token) -> Result<(), ParseError> {
        let Key::Frame(name) = key else { return Ok(()) };
        if is_numeric(name) && with.number.is_none() {
            return Err(expected(&format!("a number for `{name}`"), value));
        }
        if name == FrameKey::Raw && with.bytes.is_none() {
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
        Operator::Contains => with.of_text(choice),
        _ => choice.eq_ignore_ascii_case(value.text),
    }
}

fn is_numeric(key: FrameKey) -> bool {
    use FrameKey::{CausedBy, Latency, N, Node, Request, Status, Time};
    matches!(key, N | Time | Node | Request | CausedBy | Latency | Status)
}

/// A field's type is only known when a frame has it, so a field takes any operator.
fn accepts_operator(key: Key, operator: Operator) -> bool {
    match key {
        Key::Field(_) => true,
        Key::Frame(key) if is_numeric(key) || key == FrameKey::Severity => {
            operator != Operator::Contains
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
