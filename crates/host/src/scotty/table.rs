//! What a row of the command table says, and how to find and use one.

use std::collections::HashMap;
use std::sync::LazyLock;

use tagwire_core::Value;
use tagwire_core::text::hex;

use super::{COMMANDS, Group};
use crate::emit::{self, EmitError};
use crate::{Family, Risk, Rule};

/// How an argument or a result is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A count or an address. Results are decimal.
    Number,
    /// A number that results give in hex.
    HexNumber,
    /// True unless 0.
    Flag,
    /// So many bytes as one number. Results are hex.
    Data(usize),
    /// From the first to the second number of 32-bit words.
    Words(usize, usize),
    /// A key or password of so many 32-bit words.
    Secret(usize),
    /// A tag's ID of exactly so many bytes.
    Id(usize),
    /// An FDX-B code as 16 hex digits; true if its first bit on the air is expected leftmost.
    Animal(bool),
    /// Page 3 of a HITAG 2 tag: its configuration and its password.
    LoginPage,
    /// Page 1 of a HITAG 1 or S tag.
    ConfigPage,
    /// `r`, `w` or `m`.
    TirisType,
    /// `+` or `-`.
    Sign,
    /// The rest of the line, if any, as it stands.
    Text,
}

/// A named argument or result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part {
    /// The field's name.
    pub name: &'static str,
    /// How it is written.
    pub kind: Kind,
}

impl Part {
    /// The least and the most words that it takes up.
    pub fn tokens(&self) -> (usize, usize) {
        match self.kind {
            Kind::Words(least, most) => (least, most),
            Kind::Secret(words) => (words, words),
            Kind::Text => (0, usize::MAX),
            _ => (1, 1),
        }
    }

    /// How many bytes each of its words holds.
    pub fn width(&self) -> usize {
        match self.kind {
            Kind::Data(bytes) | Kind::Id(bytes) => bytes,
            Kind::Animal(_) => 8,
            _ => 4,
        }
    }

    /// Whether it holds a key or a password.
    pub fn is_secret(&self) -> bool {
        matches!(self.kind, Kind::Secret(_) | Kind::LoginPage)
    }

    /// What a value of it looks like.
    pub fn in_words(&self) -> String {
        match self.kind {
            Kind::Number | Kind::HexNumber => "a number".into(),
            Kind::Flag | Kind::Sign => "true or false".into(),
            Kind::Words(least, most) if least < most => {
                format!("{least} to {most} words of 8 hex digits")
            }
            Kind::Animal(_) => "15 decimal digits".into(),
            Kind::TirisType => "one of read_only, read_write, multipage".into(),
            Kind::Text => "text".into(),
            _ => format!("{} hex digits", 2 * self.width() * self.tokens().0),
        }
    }

    /// Its words on a request's line.
    fn write(&self, values: &[(&str, Value)]) -> Result<Vec<String>, EmitError> {
        let Some(value) = emit::find(values, self.name) else {
            let missing = EmitError::Missing {
                field: self.name,
                expected: self.in_words(),
            };
            return if self.kind == Kind::Text {
                Ok(Vec::new())
            } else {
                Err(missing)
            };
        };
        let wrong = |expected| EmitError::BadValue {
            field: self.name,
            expected,
        };
        match self.kind {
            Kind::Number | Kind::HexNumber => Ok(vec![
                emit::number(self.name, value, u32::MAX.into())?.to_string(),
            ]),
            Kind::Flag => Ok(vec![u8::from(emit::flag(self.name, value)?).to_string()]),
            Kind::Text => {
                // Anything else could end the line and start another command.
                let text = Some(value.to_string()).filter(|text| {
                    text.bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || byte == b' ')
                });
                text.map(|text| vec![text])
                    .ok_or(wrong("letters, digits and spaces".into()))
            }
            _ => {
                let (bytes, (least, most)) = (emit::hex(self.name, value)?, self.tokens());
                let fits = bytes.len().is_multiple_of(self.width())
                    && (least..=most).contains(&(bytes.len() / self.width()));
                let words = bytes
                    .chunks(self.width())
                    .map(|word| format!("0x{}", hex(word)));
                fits.then(|| words.collect()).ok_or(wrong(self.in_words()))
            }
        }
    }
}

/// How the reader answers a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// With a dot in machine mode, and only the prompt in human mode.
    Nothing,
    /// With `+` and these results, or `-` and a number.
    Outcome(&'static [Part]),
    /// With this value alone.
    Value(&'static [Part]),
    /// The manual does not say.
    Unspecified,
    /// With any number of lines, until the host sends a character.
    Stream,
}

impl Answer {
    /// The results of a success.
    pub fn parts(self) -> &'static [Part] {
        match self {
            Answer::Outcome(parts) | Answer::Value(parts) => parts,
            Answer::Unspecified => &[Part {
                name: "text",
                kind: Kind::Text,
            }],
            Answer::Stream => &[Part {
                name: "id",
                kind: Kind::Id(8),
            }],
            Answer::Nothing => &[],
        }
    }
}

/// What a command does to the state of reader and tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Reads a tag's ID, or the data that serves as one.
    Identify,
    /// Does that, and leaves no tag selected.
    Inventory,
    /// Selects or logs in to a tag.
    Select(Family),
    /// Silences the selected tag.
    Halt(Family),
    /// Reads words of a tag.
    Read(Family),
    /// Reads a HITAG 2 page with every bit inverted.
    ReadInverted,
    /// Writes words of a tag.
    Write(Family),
    /// Switches the field off.
    FieldOff,
    /// Restarts the reader, in human mode.
    Boot,
    /// Changes nothing above.
    Other,
}

/// One row of the table.
#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    /// What the host types, which is also its name in frames and filters.
    pub mnemonic: &'static str,
    /// Its section of the manual.
    pub section: &'static str,
    /// What it does.
    pub summary: &'static str,
    /// Its arguments.
    pub arguments: &'static [Part],
    /// How the reader answers.
    pub answer: Answer,
    /// Whose failure numbers it uses.
    pub group: Group,
    /// What it does to the state of reader and tag.
    pub effect: Effect,
    /// What it changes at least; its data may make that worse.
    pub risk: Risk,
    /// What it does for good, if anything.
    pub locks: Option<&'static str>,
    /// The values of its arguments that raise its risk.
    pub rules: &'static [Rule],
    /// The family by whose memory map its `data` is judged and masked.
    pub overwrites: Option<Family>,
}

static BY_MNEMONIC: LazyLock<HashMap<&'static [u8], &'static Command>> = LazyLock::new(|| {
    COMMANDS
        .iter()
        .map(|row| (row.mnemonic.as_bytes(), row))
        .collect()
});

impl Command {
    /// The command with this mnemonic. Case matters.
    pub fn named(mnemonic: impl AsRef<[u8]>) -> Option<&'static Command> {
        // Section 4.11 calls the two HITAG 2 logins by these names too.
        let mnemonic: &[u8] = match mnemonic.as_ref() {
            b"kap" => b"h2ap",
            b"kac" => b"h2ac",
            other => other,
        };
        BY_MNEMONIC.get(mnemonic).copied()
    }

    /// Builds the line, in machine mode, from its fields' values, which may also be text.
    pub fn emit_request(&self, values: &[(&str, Value)]) -> Result<Vec<u8>, EmitError> {
        let mut words = vec![self.mnemonic.to_owned()];
        for argument in self.arguments {
            words.extend(argument.write(values)?);
        }
        Ok(format!("@{}\r", words.join(" ")).into_bytes())
    }
}
