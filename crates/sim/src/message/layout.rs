//! The values of a layout's fields.

use tagwire_core::{Frame, Protocol, Sender, Value, Wire};
use tagwire_spec::text::{Notation, Token};
use tagwire_spec::{Envelope, FieldDef, FieldType, Layout};

use crate::fields::{Fields, Values};

/// The fields that `parse` adds to a frame of `wire`, if it succeeds.
fn parse_fields(wire: &[u8], parse: impl FnOnce(&mut Frame) -> bool) -> Option<Fields> {
    let mut frame = Frame::new(Protocol::Unknown, "", Sender::Host, Wire::bytes(wire));
    let is_parsed = parse(&mut frame);
    let values = frame.fields.into_iter().map(|it| (it.name, it.value));
    is_parsed.then(|| Fields(values.collect()))
}

pub(super) fn parse_data(layout: Layout, envelope: &Envelope, has_status: bool) -> Option<Fields> {
    parse_fields(&[], |frame| {
        layout.parse(envelope.body(has_status), |span| span, frame)
    })
}

pub(super) fn parse_words(
    layout: Layout,
    line: &[u8],
    words: &[Token],
    notation: Notation,
) -> Option<Fields> {
    parse_fields(line, |frame| {
        layout.parse_words(words, notation, frame).is_ok()
    })
}

/// A value for each field of `layout`: the first of `known` that it can hold, or else zero.
pub(crate) fn complete(layout: Layout, known: &[(&str, Value)]) -> Values {
    let value = |field: &FieldDef| {
        let mut named = known.iter().filter(|(name, _)| *name == field.name);
        let given = named.find(|(_, value)| field.accepts(value));
        given.map_or_else(|| field.zero(), |(_, value)| value.clone())
    };
    let named = |field: &'static FieldDef| {
        let counted = layout.iter().find(|it| it.count == Some(field.name));
        let count = counted.and_then(|it| Some(value(it).as_bytes()?.len() as i64));
        (
            field.name,
            count.map_or_else(|| value(field), Value::Number),
        )
    };
    let is_filler = |it: &&FieldDef| matches!(it.kind, FieldType::Filler(_));
    let fields = layout.fields().iter().filter(|it| !is_filler(it));
    fields.map(named).collect()
}
