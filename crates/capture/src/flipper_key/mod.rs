//! The `.rfid` files of a Flipper Zero. They hold no signal, only what it made of a tag's frame.
//!
//! The frame is put together again by the tag's description, which then gives the fields that it
//! would give on the air.

mod key_types;

use tagwire_core::text::parse_hex;
use tagwire_core::{Field, Frame, Sender, Span, Value, Wire};
use tagwire_spec::tag::TagFormat;

use self::key_types::{KEY_TYPES, Stored};
use crate::capture::Recognised;
use crate::error::quoted;
use crate::lines::{head_lines, is_blank};
use crate::{Contents, Error};

/// The values of the lines that have this key.
fn values<'a>(head: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    let pairs = head_lines(head).filter_map(|line| line.split_once(':'));
    let own = pairs.filter(move |it| it.0.trim_matches(is_blank).eq_ignore_ascii_case(key));
    own.map(|it| it.1.trim_matches(is_blank))
}

pub(crate) fn is_key(head: &str) -> bool {
    values(head, "Filetype")
        .next()
        .is_some_and(|it| it.eq_ignore_ascii_case("Flipper RFID key"))
}

pub(crate) fn open(head: &str) -> Recognised {
    let refuse = |problem: String| Error::Invalid(format!("this Flipper Zero key file {problem}"));
    let value = |key| match Vec::from_iter(values(head, key))[..] {
        [value] => Ok(value),
        [] => Err(refuse(format!("has no line `{key}:`"))),
        _ => Err(refuse(format!(
            "has several lines `{key}:`; give each key a file of its own"
        ))),
    };
    let (version, name, data) = (value("Version")?, value("Key type")?, value("Data")?);
    if version != "1" {
        return Err(refuse(format!(
            "is of version {}, and only version 1 is known",
            quoted(version)
        )));
    }
    let Some(key_type) = KEY_TYPES
        .iter()
        .find(|it| it.name.eq_ignore_ascii_case(name))
    else {
        return Err(refuse(format!(
            "has the key type {}, whose data tagwire does not know; a raw recording of the tag may be read",
            quoted(name)
        )));
    };
    let (name, len) = (key_type.name, key_type.bytes);
    let bytes = parse_hex(&data.replace(is_blank, "")).filter(|it| it.len() == len);
    let bytes = bytes.ok_or_else(|| {
        refuse(format!(
            "must have {len} bytes in hex as the data of {name}"
        ))
    })?;
    let bits = Vec::from_iter(
        bytes
            .iter()
            .flat_map(|byte| key_types::bits((*byte).into(), 8)),
    );
    let stored = (key_type.read)(&bits);
    let described = tagwire_spec::tags().iter().chain(tagwire_spec::cards());
    let mut formats = described.filter(|it| it.protocol.name() == key_type.protocol);
    let frame = formats.find_map(|format| frame(format, &stored));
    let frame = frame.ok_or_else(|| {
        refuse(format!(
            "has data that fail the checks of {name}, so it gives no ID"
        ))
    })?;
    Ok(("Flipper Zero key", Contents::Frame(Box::new(frame))))
}

/// The frame of `format` that has what is `stored`, if that passes its checks.
fn frame(format: &TagFormat, stored: &Stored) -> Option<Frame> {
    let bits = match stored {
        Stored::Frame(bits) => {
            Some(bits.clone()).filter(|it| it.len() == format.layout.code.length)?
        }
        Stored::Fields(fields) => {
            let bytes = |bits: &[u8]| {
                Vec::from_iter(bits.rchunks(8).rev().map(|it| key_types::number(it) as u8))
            };
            let owned = Vec::from_iter(fields.iter().map(|(name, bits)| (*name, bytes(bits))));
            format
                .layout
                .emit(&Vec::from_iter(owned.iter().map(|it| (it.0, &it.1[..]))))?
        }
        Stored::Numbers { .. } => Vec::new(),
    };
    let fields = match *stored {
        Stored::Numbers { facility, card } => {
            let field = |name, number| Field::new(name, Value::Number(number), Span::NONE);
            vec![field("facility", facility), field("card_number", card)]
        }
        _ => format.dissect(&bits, true)?,
    };
    Some(Frame {
        n: 1,
        fields,
        ..Frame::new(format.protocol, "id", Sender::Tag, Wire::Bits(bits))
    })
}
