//! Builds requests from names and values, as a person types them.

use tagwire_core::layout::{BitField, Reading};
use tagwire_core::text::{nearest, parse_hex};
use tagwire_core::{Protocol, Value};

use crate::{binary, catalogue, scotty};

/// Why a frame cannot be built. No message repeats a value, which may be a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EmitError {
    /// The protocol has no command of that name.
    #[error("{protocol} has no command `{name}`{hint}")]
    UnknownCommand {
        /// The protocol.
        protocol: Protocol,
        /// The name that was given.
        name: String,
        /// The nearest name, as the end of the sentence.
        hint: String,
    },
    /// The command has no field of that name.
    #[error("{command} has no field `{name}`; it takes {takes}")]
    UnknownField {
        /// The command.
        command: &'static str,
        /// The name that was given.
        name: String,
        /// The fields that it has.
        takes: String,
    },
    /// A field was given no value.
    #[error("`{field}` is missing; it is {expected}")]
    Missing {
        /// The field.
        field: &'static str,
        /// What it takes.
        expected: String,
    },
    /// A field was given a value that it cannot hold.
    #[error("`{field}` must be {expected}")]
    BadValue {
        /// The field.
        field: &'static str,
        /// What it takes.
        expected: String,
    },
    /// The values make none of the command's replies.
    #[error("these values make no reply to {0}")]
    NoLayout(&'static str),
    /// The protocol has no node addresses.
    #[error("{0} readers have no node address")]
    NoNodes(Protocol),
}

impl EmitError {
    /// The error for a name that `protocol` does not have, with the nearest that it has.
    pub fn unknown_command(protocol: Protocol, name: &str) -> EmitError {
        let near = nearest(name, catalogue(protocol).iter().map(|command| command.name));
        let hint = near
            .map(|near| format!("; did you mean `{near}`?"))
            .unwrap_or_default();
        EmitError::UnknownCommand {
            protocol,
            name: name.to_owned(),
            hint,
        }
    }
}

/// The bytes of the request `name`, from the values of its fields. A Scotty line starts with `@`.
pub fn request(
    protocol: Protocol,
    name: &str,
    values: &[(&str, Value)],
    node: Option<u8>,
) -> Result<Vec<u8>, EmitError> {
    let commands = catalogue(protocol);
    let unknown = || EmitError::unknown_command(protocol, name);
    let info = commands
        .iter()
        .find(|command| command.name == name)
        .ok_or_else(unknown)?;
    let takes = |name: &str| {
        info.request
            .iter()
            .any(|field| field.name == name || field.details.contains(&name))
    };
    if let Some((name, _)) = values.iter().find(|(name, _)| !takes(name)) {
        let names: Vec<&str> = info.request.iter().map(|field| field.name).collect();
        let takes = if names.is_empty() {
            "none".to_owned()
        } else {
            names.join(", ")
        };
        return Err(EmitError::UnknownField {
            command: info.name,
            name: (*name).to_owned(),
            takes,
        });
    }
    if node.is_some() && protocol != Protocol::Rmxx1 {
        return Err(EmitError::NoNodes(protocol));
    }
    match protocol {
        Protocol::Scotty => scotty::Command::named(name)
            .ok_or_else(unknown)?
            .emit_request(values),
        _ => Ok(binary::Command::named(protocol, name)
            .ok_or_else(unknown)?
            .emit_request(values, node)?
            .to_vec()),
    }
}

pub(crate) fn find<'a>(values: &'a [(&str, Value)], name: &str) -> Option<&'a Value> {
    values
        .iter()
        .find(|(given, _)| *given == name)
        .map(|(_, value)| value)
}

pub(crate) fn number(field: &'static str, value: &Value, most: u64) -> Result<u64, EmitError> {
    let text = value.to_string();
    let parsed = text
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |hex| u64::from_str_radix(hex, 16));
    let wrong = || EmitError::BadValue {
        field,
        expected: format!("a number up to {most}"),
    };
    parsed
        .ok()
        .filter(|number| *number <= most)
        .ok_or_else(wrong)
}

pub(crate) fn flag(field: &'static str, value: &Value) -> Result<bool, EmitError> {
    match value.to_string().to_lowercase().as_str() {
        "true" | "1" | "on" | "yes" => Ok(true),
        "false" | "0" | "off" | "no" => Ok(false),
        _ => Err(EmitError::BadValue {
            field,
            expected: "true or false".to_owned(),
        }),
    }
}

pub(crate) fn hex(field: &'static str, value: &Value) -> Result<Vec<u8>, EmitError> {
    parse_hex(&value.to_string()).ok_or(EmitError::BadValue {
        field,
        expected: "pairs of hex digits".to_owned(),
    })
}

/// The place of `value` among `words`.
pub(crate) fn choice<'a>(
    field: &'static str,
    value: &Value,
    words: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, EmitError> {
    let given = value.to_string();
    let place = words
        .clone()
        .position(|word| word.eq_ignore_ascii_case(&given));
    place.ok_or_else(|| EmitError::BadValue {
        field,
        expected: one_of(words),
    })
}

pub(crate) fn one_of<'a>(words: impl Iterator<Item = &'a str>) -> String {
    format!("one of {}", words.collect::<Vec<_>>().join(", "))
}

/// A bit field's bits in their byte; 0 if it has no value.
pub(crate) fn bits(bits: &BitField, values: &[(&str, Value)]) -> Result<u8, EmitError> {
    let Some(value) = find(values, bits.name) else {
        return Ok(0);
    };
    let shift = bits.mask.trailing_zeros();
    let number = match bits.reading {
        Reading::Set => flag(bits.name, value)?.into(),
        Reading::Clear => (!flag(bits.name, value)?).into(),
        Reading::Number => number(bits.name, value, (bits.mask >> shift).into())? as u8,
        Reading::Choice(words) => choice(bits.name, value, words.iter().copied())? as u8,
    };
    Ok(number << shift)
}
