//! What a host sends.

use tagwire_core::{Bytes, Direction, Value};
use tagwire_spec::{Command, Description, EmitError, Header, PartKind};

use super::framing::has_part;
use super::layout::{complete, parse_data, parse_words};
use crate::fields::{Fields, number};

/// A command with the values of its fields.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    pub(crate) command: &'static Command,
    pub(crate) fields: Fields,
    /// The numbers around a packet's data; none on a line of text.
    pub(crate) header: Header,
}

impl Request {
    /// The request in a whole packet or line, if a reader in `mode` understands it.
    pub(crate) fn parse(description: &Description, mode: usize, wire: &[u8]) -> Option<Request> {
        if let Some(console) = description.console() {
            let words = console.request_words(wire);
            let (mnemonic, arguments) = words.split_first()?;
            let command = description.with_mnemonic(mnemonic.text)?;
            let fields = parse_words(command.request, wire, arguments, console.notation);
            return Some(Request {
                fields: fields.or(command.is_undocumented.then(Fields::default))?,
                ..Request::bare(command)
            });
        }
        let envelope = description.packets()?.parse(wire, Direction::Host)?;
        let command = description.find(mode, envelope.header.opcode, envelope.data().len())?;
        let fields = parse_data(command.request, &envelope, true)?;
        let is_valid = envelope.valid_modes() >> mode & 1 == 1;
        (is_valid && fields.get("unlisted_value").is_none()).then_some(Request {
            command,
            fields,
            header: envelope.header,
        })
    }

    /// A request without values, which also stands for a report.
    pub(crate) fn bare(command: &'static Command) -> Request {
        Request {
            command,
            fields: Fields::default(),
            header: Header::default(),
        }
    }
}

/// Builds a request. What `values` lacks comes from the defaults or the example, or is zero.
pub(crate) fn emit_request(
    description: &Description,
    command: &Command,
    values: &[(&str, Value)],
    address: Option<u8>,
    sequence: u8,
) -> Result<Bytes, EmitError> {
    let example = command.examples.first();
    let example = example.and_then(|it| Request::parse(description, command.mode, it.request));
    let mut known = values.to_vec();
    known.extend(
        description
            .defaults
            .iter()
            .map(|(name, text)| (*name, Value::text(*text))),
    );
    known.extend(example.into_iter().flat_map(|it| it.fields.0));
    let mut values = complete(command.request, &known);
    if has_part(description, Direction::Host, PartKind::Sequence).any(|has| has) {
        values.push(number("sequence", sequence));
    }
    description.emit_request(command, &values, address)
}
