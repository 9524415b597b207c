//! The words and numbers of a line.

use std::ops::Range;

use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case};
use nom::character::complete::{bin_digit1, digit1, hex_digit1, oct_digit1};
use nom::combinator::{all_consuming, map_opt};
use nom::sequence::preceded;
use nom::{IResult, Parser};
use smallvec::SmallVec;
use tagwire_core::{Field, Frame, Marks, Span, Value};

use super::Command;
use crate::engine::secrecy::Framing;

pub(super) const ESC: u8 = 0x1B;

/// A run of characters between spaces.
#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) text: &'a [u8],
    pub(super) start: usize,
}

impl Token<'_> {
    pub(super) fn place(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }
}

pub(super) type Tokens<'a> = SmallVec<[Token<'a>; 8]>;

pub(super) fn is_line_end(byte: u8) -> bool {
    byte == b'\r' || byte == b'\n'
}

/// A line without its `@` and its ending.
pub(super) fn body(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(b"@").unwrap_or(line);
    &line[..line.len()
        - line
            .iter()
            .rev()
            .take_while(|byte| is_line_end(**byte))
            .count()]
}

/// The words of `line` from byte `start` on.
pub(super) fn tokens(line: &[u8], mut start: usize) -> Tokens<'_> {
    let mut tokens = Tokens::new();
    for text in line[start..].split(|byte| byte.is_ascii_whitespace()) {
        tokens.extend((!text.is_empty()).then_some(Token { text, start }));
        start += text.len() + 1;
    }
    tokens
}

/// The words of a request, the mnemonic first.
pub(super) fn request_tokens(line: &[u8]) -> Tokens<'_> {
    tokens(line, usize::from(line.starts_with(b"@")))
}

/// The command that a line starts with.
pub(super) fn command(line: &[u8]) -> Option<&'static Command> {
    Command::named(
        body(line)
            .trim_ascii_start()
            .split(u8::is_ascii_whitespace)
            .next()?,
    )
}

/// The bytes from the first of `tokens` to the last.
pub(super) fn place(tokens: &[Token]) -> Range<usize> {
    tokens
        .first()
        .zip(tokens.last())
        .map_or(0..0, |(first, last)| first.start..last.place().end)
}

pub(super) fn span(place: Range<usize>) -> Span {
    Span::bytes(place.start, place.len())
}

/// The number that `digits` spell in `radix`.
pub(super) fn in_radix(digits: &[u8], radix: u32) -> Option<u64> {
    let add = |number: u64, digit: &u8| {
        number
            .checked_mul(radix.into())?
            .checked_add(char::from(*digit).to_digit(radix)?.into())
    };
    digits
        .iter()
        .try_fold(0, add)
        .filter(|_| !digits.is_empty())
}

/// An argument: hex after `0x`, binary after `0b`, octal after `0`, else decimal (manual 2.2).
pub(super) fn argument(text: &[u8]) -> Option<u64> {
    fn number(input: &[u8]) -> IResult<&[u8], u64> {
        let radix = |radix| move |digits| in_radix(digits, radix);
        all_consuming(alt((
            map_opt(preceded(tag_no_case("0x"), hex_digit1), radix(16)),
            map_opt(preceded(tag_no_case("0b"), bin_digit1), radix(2)),
            map_opt(preceded(tag("0"), oct_digit1), radix(8)),
            map_opt(digit1, radix(10)),
        )))
        .parse(input)
    }
    number(text).ok().map(|(_, number)| number)
}

/// Which bytes of a line spell `bytes` of the 32-bit `words`: just their digits if a word is
/// written as eight hex digits, else the whole of it.
pub(super) fn place_in_words(words: &[Token], bytes: Range<usize>, prefix: usize) -> Range<usize> {
    let word = &words[bytes.start / 4];
    let is_hex =
        word.text.len() == prefix + 8 && (prefix == 0 || word.text[1].eq_ignore_ascii_case(&b'x'));
    let start = word.start + prefix + 2 * (bytes.start % 4);
    if is_hex {
        start..start + 2 * bytes.len()
    } else {
        word.place()
    }
}

/// Adds `tokens` of `line` as one text field.
pub(super) fn push_text(
    frame: &mut Frame,
    name: &'static str,
    line: &[u8],
    tokens: &[Token],
    secret: bool,
) {
    let place = place(tokens);
    let text = Value::Text(
        line[place.clone()]
            .iter()
            .map(|&byte| char::from(byte))
            .collect(),
    );
    match (tokens.is_empty(), secret) {
        (true, _) => {}
        (false, true) => frame.push_secret(Field::new(name, text, span(place))),
        (false, false) => frame.fields.push(Field::new(name, text, span(place))),
    }
}

/// Whether words that nothing explains could be a 32-bit secret, or a telling part of one.
fn could_be_secret(tokens: &[Token]) -> bool {
    tokens.iter().any(|token| {
        token
            .text
            .iter()
            .filter(|byte| byte.is_ascii_hexdigit())
            .count()
            >= 4
            && token.text.iter().any(u8::is_ascii_digit)
            || token.text.len() >= 6
                && token
                    .text
                    .iter()
                    .filter(|byte| !byte.is_ascii_hexdigit())
                    .count()
                    <= 2
    })
}

/// The framing of a text protocol.
pub(super) struct Line;

impl Line {
    /// The words after a line's mnemonic or sign.
    fn values(line: &[u8]) -> Tokens<'_> {
        let mut values = tokens(line, usize::from(matches!(line[0], b'@' | b'+')));
        if values
            .first()
            .is_some_and(|first| Command::named(first.text).is_some())
        {
            values.remove(0);
        }
        values
    }
}

impl Framing for Line {
    fn body(frame: &Frame, may_be_tail: bool) -> Marks {
        let (line, mut body) = (frame.bytes(), Marks::default());
        let values = Line::values(line);
        let is_odd = |byte: &&u8| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace();
        let is_tail = may_be_tail
            && matches!(values[..], [Token { start: 0, text }] if text.iter().all(u8::is_ascii_hexdigit));
        // One fault makes one byte that is no text. More may be a binary reader's frames.
        if line.iter().filter(is_odd).count() > 1 {
            body.mark(0..line.len());
        } else if is_tail || frame.is_damaged() && could_be_secret(&values) {
            body.mark(place(&values));
        } else {
            // The tables may leave one byte of a word open, as a configuration beside a password.
            let marked = |it: &Token| it.place().filter(|at| frame.secret.contains(*at)).count();
            let is_open = |it: &&Token| could_be_secret(&[**it]) && marked(it) < 6;
            for value in values.iter().filter(is_open) {
                body.mark(value.place());
            }
        }
        body
    }

    /// Every secret is made of 32-bit words; most IDs are longer.
    fn is_secret_sized(reply: &Frame) -> bool {
        let is_word = |Token { text, .. }: &Token| {
            // An ID may be all digits too, but one that starts with 0 is no decimal number.
            let is_argument = !matches!(text, [b'0', b'0'..=b'9', ..])
                && argument(text).is_some_and(|number| u32::try_from(number).is_ok());
            is_argument || text.iter().filter(|it| it.is_ascii_hexdigit()).count() <= 8
        };
        let mut values = Line::values(reply.bytes()).into_iter();
        values.any(|value| could_be_secret(&[value]) && is_word(&value))
    }
}

/// Whether bytes of no recognised protocol hold a line with a hex argument or a 32-bit result.
pub(crate) fn may_hold_secret(bytes: &[u8]) -> bool {
    let is_word = |token: &Token| token.text.len() == 8 && in_radix(token.text, 16).is_some();
    let has_arguments =
        |line: &[u8]| command(line).is_some_and(|command| !command.arguments.is_empty());
    let tokens = tokens(bytes, 0);
    bytes.split(|byte| is_line_end(*byte)).any(has_arguments)
        || tokens.iter().any(|token| {
            is_word(token)
                || token.text.len() > 6 && token.text.windows(2).any(|pair| pair == b"0x")
        })
}

/// Overwrites `place` with `filler`, but keeps spaces and radix prefixes, so that it still parses.
pub(crate) fn blank(line: &mut [u8], place: Range<usize>, filler: u8) {
    let original = line.to_vec();
    for token in request_tokens(&original) {
        let prefix = if matches!(token.text, [b'0', b'x' | b'X', _, ..]) {
            2
        } else {
            0
        };
        for position in token
            .place()
            .skip(prefix)
            .filter(|position| place.contains(position))
        {
            // A long run of ones would overflow 32 bits where the original did not.
            line[position] = if position + 8 >= token.place().end {
                filler
            } else {
                b'0'
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manuals_four_spellings_are_one_number() {
        for text in ["37", "0X25", "045", "0b0100101"] {
            assert_eq!(argument(text.as_bytes()), Some(37), "{text}");
        }
        assert_eq!(argument(b"0"), Some(0));
        for text in ["", "0x", "0xG", "12a", "-1", "0x10000000000000000"] {
            assert_eq!(argument(text.as_bytes()), None, "{text}");
        }
    }
}
