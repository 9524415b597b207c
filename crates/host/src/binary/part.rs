//! The parts of a frame's data: reading each into fields, and writing it from values.

use std::ops::RangeInclusive;

use tagwire_core::layout::{BitField, spell_out};
use tagwire_core::{Bytes, Field, Frame, Span, Value};

use super::words::BAUD_RATES;
use crate::Family;
use crate::emit::{self, EmitError};

/// The word for a byte that is none of a part's choices; the field `unlisted_value` follows.
const UNLISTED: &str = "unlisted";

/// How a part is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One byte.
    Number,
    /// Two bytes, lowest first.
    WideNumber,
    /// One byte, true unless 0.
    Flag,
    /// One byte, with a word for each value.
    Choice(&'static [(u8, &'static str)]),
    /// One byte that indexes [`BAUD_RATES`].
    Baud,
    /// So many bytes of bit fields.
    Bits(usize, &'static [BitField]),
    /// Four bytes, lowest first.
    Serial,
    /// A key or password: four bytes, lowest first.
    Secret,
    /// A password of three bytes, highest first.
    ShortSecret,
    /// So many bytes, in order.
    Data(usize),
    /// All that is left: from the first number to the second of bytes, in steps of the third.
    Rest(usize, usize, usize),
    /// So many characters.
    Text(usize),
    /// So many bytes, of which every second one is a character.
    WideText(usize),
    /// One byte that should have this value, and makes no field.
    Filler(u8),
}

/// A named part of a request or a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    /// The field's name.
    pub name: &'static str,
    /// Its layout.
    pub kind: Kind,
    /// Whose configuration page it is, if its bit fields depend on the chip.
    pub config_of: Option<Family>,
}

impl Part {
    /// The lengths that it may have, and the step between them.
    pub fn sizes(&self) -> (RangeInclusive<usize>, usize) {
        let size = match self.kind {
            Kind::Rest(least, most, step) => return (least..=most, step),
            Kind::Number | Kind::Flag | Kind::Choice(_) | Kind::Baud | Kind::Filler(_) => 1,
            Kind::WideNumber => 2,
            Kind::ShortSecret => 3,
            Kind::Serial | Kind::Secret => 4,
            Kind::Bits(size, _) | Kind::Data(size) | Kind::Text(size) | Kind::WideText(size) => {
                size
            }
        };
        (size..=size, 1)
    }

    /// Whether it is a key or a password.
    pub fn is_secret(&self) -> bool {
        matches!(self.kind, Kind::Secret | Kind::ShortSecret)
    }

    /// The bit fields that spell it out.
    pub fn details(&self) -> &'static [BitField] {
        if let Kind::Bits(_, layout) = self.kind {
            layout
        } else {
            &[]
        }
    }

    /// Adds its fields to `frame`, in which its `bytes` start at `start`.
    pub(super) fn read(&self, bytes: &[u8], start: usize, frame: &mut Frame) {
        let Some(&first) = bytes.first() else { return };
        let span = Span::bytes(start, bytes.len());
        let value = match self.kind {
            Kind::Filler(_) => return,
            Kind::Number | Kind::WideNumber => Value::Number(
                bytes
                    .iter()
                    .rev()
                    .fold(0, |number, &byte| number << 8 | i64::from(byte)),
            ),
            Kind::Flag => Value::Flag(first != 0),
            Kind::Choice(choices) => Value::Word(choose(choices, first).unwrap_or(UNLISTED)),
            Kind::Baud => match BAUD_RATES.get(usize::from(first)) {
                Some(&baud) => Value::Number(baud.into()),
                None => return frame.fields.push(unlisted(first, span)),
            },
            Kind::Serial | Kind::Secret => Value::Hex(bytes.iter().rev().copied().collect()),
            Kind::Bits(..) | Kind::Data(_) | Kind::Rest(..) | Kind::ShortSecret => {
                Value::hex(bytes)
            }
            Kind::Text(_) => latin1(bytes.iter()),
            Kind::WideText(_) => latin1(bytes.iter().step_by(2)),
        };
        let is_unlisted = value == Value::Word(UNLISTED);
        match self.is_secret() {
            true => frame.push_secret(Field::new(self.name, value, span)),
            false => frame.fields.push(Field::new(self.name, value, span)),
        }
        frame
            .fields
            .extend(is_unlisted.then(|| unlisted(first, span)));
        let layout = self
            .config_of
            .map_or(self.details(), |family| family.layout(None, bytes));
        frame.fields.extend(spell_out(layout, bytes, start * 8));
    }

    /// Appends its bytes, from its own value or else from those of its bit fields.
    pub(super) fn write(&self, values: &[(&str, Value)], out: &mut Bytes) -> Result<(), EmitError> {
        let (sizes, step) = self.sizes();
        let wrong = |expected: String| EmitError::BadValue {
            field: self.name,
            expected,
        };
        let Some(value) = emit::find(values, self.name) else {
            return self.write_default(values, out);
        };
        let bytes: Vec<u8> = match self.kind {
            Kind::Filler(byte) => vec![byte],
            Kind::Number => vec![emit::number(self.name, value, 0xFF)? as u8],
            Kind::WideNumber => (emit::number(self.name, value, 0xFFFF)? as u16)
                .to_le_bytes()
                .into(),
            Kind::Flag => vec![emit::flag(self.name, value)?.into()],
            Kind::Choice(choices) => {
                let words = choices.iter().map(|(_, word)| *word);
                vec![choices[emit::choice(self.name, value, words)?].0]
            }
            Kind::Baud => {
                let rates = BAUD_RATES.map(|baud| baud.to_string());
                vec![emit::choice(self.name, value, rates.iter().map(String::as_str))? as u8]
            }
            Kind::Serial | Kind::Secret => emit::hex(self.name, value)?.into_iter().rev().collect(),
            Kind::Bits(..) | Kind::Data(_) | Kind::Rest(..) | Kind::ShortSecret => {
                emit::hex(self.name, value)?
            }
            Kind::Text(_) => value.to_string().into_bytes(),
            Kind::WideText(_) => value
                .to_string()
                .bytes()
                .flat_map(|byte| [byte, 0])
                .collect(),
        };
        if !sizes.contains(&bytes.len()) || !bytes.len().is_multiple_of(step) {
            return Err(wrong(self.in_words()));
        }
        out.extend_from_slice(&bytes);
        Ok(())
    }

    fn write_default(&self, values: &[(&str, Value)], out: &mut Bytes) -> Result<(), EmitError> {
        let given = |bits: &BitField| emit::find(values, bits.name).is_some();
        match self.kind {
            Kind::Filler(byte) => out.push(byte),
            Kind::Rest(0, ..) => {}
            // A missing lock bit must not pass as 0, so control bytes are given whole.
            Kind::Bits(1, layout)
                if layout.iter().any(given) && !self.name.starts_with("control_") =>
            {
                out.push(
                    layout
                        .iter()
                        .try_fold(0, |byte, bits| Ok(byte | emit::bits(bits, values)?))?,
                );
            }
            _ => {
                return Err(EmitError::Missing {
                    field: self.name,
                    expected: self.in_words(),
                });
            }
        }
        Ok(())
    }

    /// What a value of it looks like.
    pub fn in_words(&self) -> String {
        let (sizes, step) = self.sizes();
        match self.kind {
            Kind::Number => "a number up to 255".into(),
            Kind::WideNumber => "a number up to 65535".into(),
            Kind::Flag => "true or false".into(),
            Kind::Choice(choices) => emit::one_of(choices.iter().map(|(_, word)| *word)),
            Kind::Baud => emit::one_of(
                BAUD_RATES
                    .map(|baud| baud.to_string())
                    .iter()
                    .map(String::as_str),
            ),
            Kind::Text(size) => format!("{size} characters"),
            Kind::WideText(size) => format!("{} characters", size / 2),
            Kind::Filler(byte) => format!("always {byte:02X}"),
            Kind::Rest(least, most, 1) => format!("{least} to {most} bytes in hex"),
            Kind::Rest(least, most, _) => {
                format!("{} to {} pages of 8 hex digits", least / step, most / step)
            }
            _ => format!("{} hex digits", sizes.start() * 2),
        }
    }
}

pub(super) fn choose(choices: &[(u8, &'static str)], byte: u8) -> Option<&'static str> {
    choices
        .iter()
        .find(|(value, _)| *value == byte)
        .map(|(_, word)| *word)
}

fn unlisted(byte: u8, span: Span) -> Field {
    Field::new("unlisted_value", Value::Number(byte.into()), span)
}

fn latin1<'a>(bytes: impl Iterator<Item = &'a u8>) -> Value {
    Value::Text(bytes.map(|&byte| char::from(byte)).collect())
}

/// Whether `parts` can be `len` bytes long. Only the last may vary.
pub(super) fn allows(parts: &[Part], len: usize) -> bool {
    let Some((last, fixed)) = parts.split_last() else {
        return len == 0;
    };
    let (sizes, step) = last.sizes();
    let rest = len.checked_sub(fixed.iter().map(|part| *part.sizes().0.start()).sum());
    rest.is_some_and(|rest| sizes.contains(&rest) && rest.is_multiple_of(step))
}

/// Adds the fields of `parts`, which [`allows`] `data`, to `frame`, in which `data` starts at `start`.
pub(super) fn read_all(parts: &[Part], mut data: &[u8], mut start: usize, frame: &mut Frame) {
    for part in parts {
        let (bytes, rest) = data.split_at(data.len().min(*part.sizes().0.end()));
        part.read(bytes, start, frame);
        (data, start) = (rest, start + bytes.len());
    }
}
