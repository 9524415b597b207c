//! What a reader sends.

use tagwire_core::{Bytes, Direction, Value};
use tagwire_spec::text::Notation;
use tagwire_spec::{
    Command, Console, Description, FieldType, Header, Opening, Replies, Reply as ReplyLayout,
    ReplyPart,
};

use super::framing::reply_address;
use super::layout::{complete, parse_data, parse_words};
use super::request::Request;
use crate::fields::{Fields, Values, number};

/// One frame from a reader.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reply {
    /// Its status, unless that is a success.
    pub(crate) failure: Option<i32>,
    pub(crate) fields: Fields,
    /// Its layout; by default, the one that uses the most of its fields.
    pub(crate) layout: Option<&'static ReplyLayout>,
}

/// The values of a success, or the status of a failure.
pub(crate) type Outcome = Result<Values, i32>;

impl From<Outcome> for Reply {
    fn from(outcome: Outcome) -> Reply {
        Reply {
            failure: outcome.as_ref().err().copied(),
            fields: Fields(outcome.unwrap_or_default()),
            layout: None,
        }
    }
}

impl Reply {
    /// A reply in `layout`. Each field has its first value in `known` that fits, or else zero.
    pub(crate) fn in_layout(
        layout: &'static ReplyLayout,
        known: &[(&'static str, Value)],
    ) -> Reply {
        // The first byte must be one of those that select the layout.
        let selector = layout.fields.first().zip(layout.when.first());
        let selector = selector.and_then(|(field, &byte)| {
            let value = match field.kind {
                FieldType::Choice(all) => Value::Word(all.iter().find(|it| it.0 == byte)?.1),
                FieldType::Flag => Value::Flag(byte != 0),
                FieldType::Number(_) => Value::Number(byte.into()),
                FieldType::Bytes(size) if size.max == 1 => Value::hex(&[byte]),
                _ => return None,
            };
            Some((field.name, value))
        });
        Reply {
            failure: layout.status,
            fields: Fields(complete(
                layout.fields,
                &[known, selector.as_slice()].concat(),
            )),
            layout: Some(layout),
        }
    }

    /// The reply to `command` in a whole packet or line, if it is valid and is one.
    pub(crate) fn parse(
        description: &Description,
        command: &Command,
        wire: &[u8],
    ) -> Option<Reply> {
        let mut reply = match description.console() {
            Some(console) => Reply::parse_line(console, command, wire)?,
            None => {
                let envelope = description.packets()?.parse(wire, Direction::Reader)?;
                let layout = description.reply_layout(command, &envelope.header, envelope.data());
                let layout = layout.filter(|_| envelope.valid_modes() >> command.mode & 1 == 1)?;
                let status = envelope.header.status.filter(|_| layout.has_status);
                Reply {
                    failure: layout.status.or(status.map(i32::from)),
                    fields: parse_data(layout.fields, &envelope, layout.has_status)?,
                    layout: Some(layout),
                }
            }
        };
        let is_ok = |code: &mut i32| description.status(Some(command), *code).is_ok();
        reply.failure.take_if(is_ok);
        Some(reply)
    }

    fn parse_line(console: &Console, command: &Command, line: &[u8]) -> Option<Reply> {
        let words = match console.opening(line) {
            Opening::Done => return Some(Reply::default()),
            Opening::Failure(number) => return Some(Err(-number.unwrap_or(1)).into()),
            Opening::Error(number) => return Some(Err(number).into()),
            _ if console.keystrokes && !command.is_report => {
                tagwire_spec::text::tokens(line, line.len().min(1))
            }
            Opening::Success(words) | Opening::Bare(words) => words,
        };
        let words = match command.mnemonics.first().filter(|_| command.is_report) {
            Some(keyword) if words.first()?.text == keyword.as_bytes() => &words[1..],
            Some(_) => return None,
            None => &words[..],
        };
        command.replies.iter().find_map(|layout| {
            Some(Reply {
                failure: layout.status,
                fields: parse_words(layout.fields, line, words, Notation::Bare)?,
                layout: Some(layout),
            })
        })
    }

    /// Each reply to `command` among the frames in `wire`.
    pub(crate) fn parse_all(
        description: &Description,
        command: &Command,
        wire: &[u8],
    ) -> Vec<Reply> {
        let mut frames = Vec::new();
        if let Some(console) = description.console() {
            let is_end = |byte: &u8| Console::is_line_end(*byte) || Some(*byte) == console.prompt;
            let is_echo = |line: &[u8]| {
                let request = Request::parse(description, 0, line);
                console.echoes && request.is_some_and(|it| it.command.name == command.name)
            };
            frames.extend(
                wire.split(is_end)
                    .filter(|it| !it.is_empty() && !is_echo(it)),
            );
        }
        let mut rest = wire;
        while let Some(size) = description.first_packet(rest) {
            frames.extend(rest.split_off(..size));
        }
        let parse = |frame| Reply::parse(description, command, frame);
        frames.into_iter().filter_map(parse).collect()
    }

    /// True if more replies to the same request will follow.
    pub(crate) fn is_item(&self) -> bool {
        self.layout.is_some_and(|it| it.part == ReplyPart::Item)
    }

    /// Its frame, with the address and sequence number of `header`. `None` if the description
    /// has no frame for it, such as a failure where replies have no status.
    pub(crate) fn emit(
        &self,
        description: &Description,
        command: &Command,
        header: &Header,
    ) -> Option<Bytes> {
        let mut values = self.fields.0.clone();
        values.extend(header.sequence.map(|it| number("sequence", it)));
        let command = Command {
            replies: self.layout.map_or(command.replies, std::slice::from_ref),
            ..command.clone()
        };
        let address = reply_address(description, header.address);
        let Some(console) = description.console() else {
            return description
                .emit_reply(&command, self.failure, &values, address)
                .ok();
        };
        let line = match self.failure {
            _ if command.reply_count == Replies::None => return None,
            // A failure that is not listed can only be the mark without a number.
            Some(code) if description.listed_status(Some(&command), code).is_none() => {
                Bytes::from_slice([console.failure, console.line_end].concat().as_bytes())
            }
            failure => description
                .emit_reply(&command, failure, &values, None)
                .ok()?,
        };
        (!line.trim_ascii().is_empty()).then_some(line)
    }
}
