//! What a row of the command table says, and how to find and use one.

use std::sync::LazyLock;

use tagwire_core::{Bytes, Field, Frame, Protocol, Sender, Value, Wire};

use super::envelope::{DATA_START, Envelope, Mode};
use super::part::{self, Kind, Part};
use super::{COMMANDS, code};
use crate::emit::EmitError;
use crate::{Family, Risk};

/// What a command does to the state of reader and tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Looks for tags, and leaves none selected.
    Inventory,
    /// Looks for tags, and may leave one selected.
    Poll,
    /// Polls until a tag is read or the host stops it.
    PermanentRead,
    /// Reads a page of every HITAG 1 tag in the field.
    ReadEveryTag,
    /// Selects a tag.
    Select(Family),
    /// Silences the selected tag.
    Halt(Family),
    /// Reads pages of the selected tag.
    Read(Family),
    /// Reads a HITAG 2 page with every bit inverted.
    ReadInverted,
    /// Writes pages of the selected tag.
    Write(Family),
    /// Checks the selected tag's keys, after which it must be selected anew.
    CheckKeys,
    /// Opens crypto access to the selected HITAG 1 tag.
    Authenticate,
    /// Opens access to the selected HITAG S tag.
    Unlock,
    /// Switches the field off, for a moment or until further notice.
    FieldOff,
    /// Resets the reader and its outputs.
    Reset,
    /// Ends permanent reading.
    Stop,
    /// Starts the FFT, during which tags cannot be reached.
    Fft,
    /// Changes the line's rate.
    SetBaud,
    /// Gives the reader with a certain serial number a node address.
    SetAddress,
    /// Enters KeyInit mode.
    EnterKeyInit,
    /// Leaves KeyInit mode.
    LeaveKeyInit,
    /// Writes in KeyInit mode, which any failure ends.
    GuardedWrite,
    /// Concerns only the reader, and changes nothing above.
    Other,
}

impl Effect {
    /// Whether the reader must talk to a tag for it.
    pub fn reaches_tag(self) -> bool {
        use Effect::{Inventory, PermanentRead, Poll, ReadEveryTag, Select};
        self.needs_selected().is_some()
            || matches!(
                self,
                Inventory | Poll | PermanentRead | ReadEveryTag | Select(_)
            )
    }

    /// The family of which a tag must be selected first.
    pub fn needs_selected(self) -> Option<Family> {
        match self {
            Effect::Halt(family) | Effect::Read(family) | Effect::Write(family) => Some(family),
            Effect::ReadInverted => Some(Family::Hitag2),
            Effect::CheckKeys | Effect::Authenticate | Effect::Unlock => Some(Family::Hitag1),
            _ => None,
        }
    }
}

/// Which frames a reply layout describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    /// The reply with status 0. A failure has no data.
    Success,
    /// That reply, when its first data byte has one of these bits set.
    Type(u8),
    /// One frame of a list, with a status.
    Item,
    /// The frame that closes a list, which has its data whatever the status.
    Close,
    /// A reply whose second byte is no status but the first part, and is `value` under `mask`.
    Info {
        /// The bits that count.
        mask: u8,
        /// What they are.
        value: u8,
    },
    /// One frame of a list, whose second byte is no status but the first part, up to 7.
    FlaggedItem,
}

/// One layout that a command's reply may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reply {
    /// When it applies.
    pub when: When,
    /// Its parts.
    pub parts: &'static [Part],
}

impl Reply {
    /// Whether the second byte is a status, and not the first of the parts.
    pub fn has_status(&self) -> bool {
        !matches!(self.when, When::Info { .. } | When::FlaggedItem)
    }

    /// Whether more frames follow it.
    pub fn is_item(&self) -> bool {
        matches!(self.when, When::Item | When::FlaggedItem)
    }

    pub(super) fn describes(&self, title: u8, first: Option<u8>, len: usize) -> bool {
        let applies = match self.when {
            When::Success | When::Item | When::Close => true,
            When::Type(bits) => {
                first.is_none_or(|first| first & bits != 0 && first.is_power_of_two())
            }
            When::Info { mask, value } => title & mask == value,
            When::FlaggedItem => title <= 7,
        };
        applies && part::allows(self.parts, len + usize::from(!self.has_status()))
    }
}

/// A failure, which has no data.
pub(super) const FAILURE: Reply = Reply {
    when: When::Success,
    parts: &[],
};

/// One row of the table.
#[derive(Debug, PartialEq, Eq)]
pub struct Command {
    /// The name in frames and filters.
    pub name: &'static str,
    /// The second byte of the request.
    pub opcode: u8,
    /// The mode in which the reader knows it.
    pub mode: Mode,
    /// What it does.
    pub summary: &'static str,
    /// Its section of the rmxx1 manual, if those readers have it.
    pub rmxx1: Option<&'static str>,
    /// Its section of the Vegas manual, if those readers have it.
    pub vegas: Option<&'static str>,
    /// The parts of the request.
    pub request: &'static [Part],
    /// The layouts of the reply.
    pub replies: &'static [Reply],
    /// The statuses that the manuals list for it, besides success and a serial error.
    pub failures: &'static [i8],
    /// What it does to the state of reader and tag.
    pub effect: Effect,
    /// What it changes at least; its data may make that worse.
    pub risk: Risk,
}

/// The rows for each opcode.
static BY_OPCODE: LazyLock<Vec<Vec<&'static Command>>> = LazyLock::new(|| {
    (0..=u8::MAX)
        .map(|opcode| COMMANDS.iter().filter(|row| row.opcode == opcode).collect())
        .collect()
});

impl Command {
    /// Its section of the manual of `dialect`, if that has it.
    pub fn section(&self, dialect: Protocol) -> Option<&'static str> {
        match dialect {
            Protocol::Rmxx1 => self.rmxx1,
            Protocol::Vegas => self.vegas,
            _ => None,
        }
    }

    /// The commands of `dialect`.
    pub fn all(dialect: Protocol) -> impl Iterator<Item = &'static Command> {
        COMMANDS
            .iter()
            .filter(move |row| row.section(dialect).is_some())
    }

    /// The command of `dialect` that is called `name`.
    pub fn named(dialect: Protocol, name: &str) -> Option<&'static Command> {
        Command::all(dialect).find(|row| row.name == name)
    }

    pub(super) fn with_opcode(opcode: u8) -> impl Iterator<Item = &'static Command> {
        BY_OPCODE[usize::from(opcode)].iter().copied()
    }

    /// The command that a reader of `dialect` in `mode` takes this request for.
    pub fn find(
        dialect: Protocol,
        mode: Mode,
        opcode: u8,
        data_len: usize,
    ) -> Option<&'static Command> {
        Command::with_opcode(opcode)
            .find(|row| row.mode == mode && row.section(dialect).is_some() && row.takes(data_len))
    }

    /// Whether its request may have this much data.
    pub fn takes(&self, data_len: usize) -> bool {
        part::allows(self.request, data_len)
    }

    /// Whether the manual names it but gives no layout.
    pub fn is_undocumented(&self) -> bool {
        matches!(
            self.request,
            [Part {
                kind: Kind::Rest(0, ..),
                ..
            }]
        )
    }

    /// Whether it is answered by a list of frames.
    pub fn lists(&self) -> bool {
        self.replies.iter().any(Reply::is_item)
    }

    /// The layout of a reply with this second byte and data, if it has one.
    pub fn reply_layout(&self, title: u8, data: &[u8]) -> Option<&'static Reply> {
        let listed = self
            .replies
            .iter()
            .find(|reply| reply.describes(title, data.first().copied(), data.len()));
        listed.or((title as i8 != code::OK && data.is_empty()).then_some(&FAILURE))
    }

    /// The fields of a request whose `data` it [takes](Command::takes).
    pub fn request_fields(&self, data: &[u8]) -> Vec<Field> {
        let mut frame = Frame::new(Protocol::Rmxx1, self.name, Sender::Host, Wire::bytes(&[]));
        part::read_all(self.request, data, DATA_START, &mut frame);
        frame.fields
    }

    /// Builds the request from its fields' values. A value may also be text, as a person types it.
    pub fn emit_request(
        &self,
        values: &[(&str, Value)],
        node: Option<u8>,
    ) -> Result<Bytes, EmitError> {
        let data = write_all(self.request, values)?;
        Ok(Envelope {
            title: self.opcode,
            data: &data,
            node,
        }
        .emit(self.mode))
    }

    /// Builds a reply, in the layout that uses the most of `values`. A failure needs none.
    pub fn emit_reply(
        &self,
        status: i8,
        values: &[(&str, Value)],
        node: Option<u8>,
    ) -> Result<Bytes, EmitError> {
        let failure = (status != code::OK).then_some(&FAILURE);
        let (mut best, mut error) = (None::<(usize, Bytes)>, EmitError::NoLayout(self.name));
        for reply in self.replies.iter().chain(failure) {
            let body = match write_all(reply.parts, values) {
                Ok(data) if reply.has_status() => [&[status as u8], &data[..]].concat(),
                Ok(data) => data.to_vec(),
                Err(why) => {
                    error = why;
                    continue;
                }
            };
            let envelope = Envelope {
                title: body[0],
                data: &body[1..],
                node,
            };
            let reads_back = self
                .reply_layout(envelope.title, envelope.data)
                .is_some_and(|read| read.parts == reply.parts);
            if reads_back
                && best
                    .as_ref()
                    .is_none_or(|(parts, _)| reply.parts.len() > *parts)
            {
                best = Some((reply.parts.len(), envelope.emit(self.mode)));
            }
        }
        best.map(|(_, frame)| frame).ok_or(error)
    }
}

fn write_all(parts: &[Part], values: &[(&str, Value)]) -> Result<Bytes, EmitError> {
    let mut data = Bytes::new();
    parts
        .iter()
        .try_for_each(|part| part.write(values, &mut data))?;
    Ok(data)
}
