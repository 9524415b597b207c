//! The reader's side of the table: understanding a line, and spelling its results.

use tagwire_core::text::hex;
use tagwire_core::{Code, Field, Frame, Protocol, Sender, Value, Wire};

use super::table::{Answer, Command, Kind, Part};
use super::{line, request};
use crate::emit;

const NUMBER_EXPECTED: i32 = 6;
const SYNTAX: i32 = 9;
const BAD_HEX: i32 = 21;
/// The error with which a reader refuses an unknown mnemonic.
pub const NO_COMMAND: i32 = 54;

/// The command and arguments of a line, or the number after `Error:` with which a reader refuses it.
pub fn parse_request(text: &[u8]) -> Result<(&'static Command, Vec<Field>), i32> {
    let mut frame = Frame::new(Protocol::Scotty, "", Sender::Host, Wire::bytes(text));
    let command = request::read(&mut frame).command.ok_or(NO_COMMAND)?;
    if !frame.has(Code::BadLength) {
        return Ok((command, frame.fields));
    }
    let arguments = &line::request_tokens(text)[1..];
    let least: usize = command.arguments.iter().map(|part| part.tokens().0).sum();
    let mut words = arguments.iter().map(|token| token.text);
    Err(match words.find(|word| line::argument(word).is_none()) {
        Some([b'0', b'x' | b'X', ..]) => BAD_HEX,
        Some(_) => NUMBER_EXPECTED,
        None if arguments.len() < least => NUMBER_EXPECTED,
        None => SYNTAX,
    })
}

impl Command {
    /// The line that reports success with these results, without its CR; empty if there is none.
    /// An animal's `id` is given as its eight bytes, first bit on the air lowest.
    pub fn emit_answer(&self, values: &[(&str, Value)]) -> String {
        let sign = matches!(self.answer, Answer::Outcome(_)).then(|| "+".to_owned());
        let results = self.answer.parts().iter().filter_map(|part| {
            let value = emit::find(values, part.name)?;
            Some(spell(part, value))
        });
        let words: Vec<String> = sign.into_iter().chain(results).collect();
        words.join(" ")
    }
}

fn spell(part: &Part, value: &Value) -> String {
    match (part.kind, value) {
        (Kind::HexNumber, Value::Number(number)) => format!("{number:02X}"),
        (Kind::Sign, Value::Flag(flag)) => if *flag { "+" } else { "-" }.to_owned(),
        (Kind::TirisType, Value::Word("read_only")) => "r".to_owned(),
        (Kind::TirisType, Value::Word("read_write")) => "w".to_owned(),
        (Kind::TirisType, _) => "m".to_owned(),
        (Kind::Animal(true), Value::Hex(bytes)) => {
            let mirrored: Vec<u8> = bytes.iter().rev().map(|byte| byte.reverse_bits()).collect();
            hex(&mirrored)
        }
        (_, Value::Flag(flag)) => u8::from(*flag).to_string(),
        (_, Value::Hex(bytes)) => {
            let words: Vec<String> = bytes.chunks(part.width()).map(hex).collect();
            words.join(" ")
        }
        _ => value.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_line_gets_the_manuals_error_number() {
        for (text, number) in [
            ("zz", 54),
            ("st", 6),
            ("st x", 6),
            ("st 0xG", 21),
            ("lx 1", 9),
        ] {
            assert_eq!(parse_request(text.as_bytes()).err(), Some(number), "{text}");
        }
    }
}
