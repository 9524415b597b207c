//! Which words of a doubtful line may be secret, and how a line is redacted.

use tagwire_core::{Frame, Marks};
use tagwire_spec::text::{self, Token, Tokens, c_number, in_radix};
use tagwire_spec::{Console, Risk};

use super::syntax::Syntax;
use crate::engine::secrecy::SecretFinder;
use crate::findings::TEXT_FILLER;

/// Whether a word that nothing explains could be a 32-bit secret, or a telling part of one.
fn could_be_secret(Token { text, .. }: &Token) -> bool {
    let digits = text.iter().filter(|byte| byte.is_ascii_hexdigit()).count();
    digits >= 4 && text.iter().any(u8::is_ascii_digit)
        || text.len() >= 6 && text.len() - digits <= 2
}

/// One fault makes one byte that is no text. More may be a binary reader's frames.
fn is_binary(line: &[u8]) -> bool {
    let is_odd = |byte: &&u8| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace();
    line.iter().filter(is_odd).count() > 1
}

impl Syntax {
    /// The words after a line's mnemonic or its mark of success.
    fn values<'a>(&self, line: &'a [u8]) -> Tokens<'a> {
        let mark = if line.starts_with(self.success.as_bytes()) {
            self.success.len()
        } else {
            0
        };
        let mut values = text::tokens(line, mark.max(self.is_quiet(line).into()));
        if values
            .first()
            .is_some_and(|first| self.description.with_mnemonic(first.text).is_some())
        {
            values.remove(0);
        }
        values
    }

    /// Whether bytes of no recognised protocol hold a line with a hex argument or a 32-bit result.
    pub(crate) fn may_hold_secret(&self, bytes: &[u8]) -> bool {
        let has_arguments = |line: &[u8]| {
            self.command(line)
                .is_some_and(|it| !it.request.is_empty() || it.is_undocumented)
        };
        let is_word = |Token { text, .. }: &Token| {
            text.len() == 8 && in_radix(text, 16).is_some()
                || text.len() > 6 && text.windows(2).any(|pair| pair == b"0x")
        };
        self.description.has_secrets()
            && (bytes
                .split(|byte| Console::is_line_end(*byte))
                .any(has_arguments)
                || text::tokens(bytes, 0).iter().any(is_word))
    }
}

impl SecretFinder for Syntax {
    fn body(&self, frame: &Frame, may_be_tail: bool) -> Marks {
        let (line, mut body) = (frame.bytes(), Marks::default());
        // A reader with unlisted commands that lock may have unlisted secrets too.
        let is_partial = self.description.unlisted_risk == Risk::Irreversible;
        let values = if self.description.has_secrets() || is_partial {
            self.values(line)
        } else {
            Tokens::new()
        };
        let is_tail = may_be_tail
            && matches!(values[..], [Token { start: 0, text }] if text.iter().all(u8::is_ascii_hexdigit));
        if is_binary(line) {
            body.mark(0..line.len());
        } else if is_tail || frame.is_damaged() && values.iter().any(could_be_secret) {
            body.mark(text::span(&values).byte_range());
        } else {
            // The description may leave one byte of a word open, as a configuration beside a password.
            let marked = |it: &Token| it.place().filter(|at| frame.secret.contains(*at)).count();
            values
                .iter()
                .filter(|it| could_be_secret(it) && marked(it) < 6)
                .for_each(|it| body.mark(it.place()));
        }
        body
    }

    /// Secrets are made of 32-bit words; most IDs are longer.
    fn is_secret_sized(&self, reply: &Frame) -> bool {
        let is_word = |Token { text, .. }: &Token| {
            // An ID may be all digits too, but one that starts with 0 is no decimal number.
            let is_argument = !matches!(text, [b'0', b'0'..=b'9', ..])
                && c_number(text).is_some_and(|it| u32::try_from(it).is_ok());
            is_argument || text.iter().filter(|it| it.is_ascii_hexdigit()).count() <= 8
        };
        is_binary(reply.bytes())
            || self
                .values(reply.bytes())
                .iter()
                .any(|value| could_be_secret(value) && is_word(value))
    }
}

/// Overwrites the secrets of `frame` in `line` with the filler of this index.
/// Spaces and radix prefixes stay, so that it still parses.
pub(crate) fn blank(console: &Console, frame: &Frame, line: &mut [u8], filler: usize) {
    for token in console.request_words(frame.bytes()) {
        let prefix = if matches!(token.text, [b'0', b'x' | b'X', _, ..]) {
            2
        } else {
            0
        };
        for position in token
            .place()
            .skip(prefix)
            .filter(|position| frame.secret.contains(*position))
        {
            // A long run of ones would overflow 32 bits where the original did not.
            line[position] = if position + 8 >= token.place().end {
                TEXT_FILLER[filler]
            } else {
                b'0'
            };
        }
    }
}
