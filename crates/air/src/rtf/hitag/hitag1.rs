//! A HITAG 1 or HITAG S session. The two have the same commands.

use std::ops::Range;

use tagwire_core::{Code, Protocol, Value};

use super::{REPLY_WAIT, START_AUTH};
use crate::bits::msb_first;
use crate::rtf::coding::{Coding, Format};
use crate::rtf::config;
use crate::rtf::message::{Exchange, FrameBuilder, Message, Reply, ReplySource, word};

const CRC_BITS: usize = 8;
const PAGE_COMMAND_BITS: usize = 4 + 8 + CRC_BITS;
const SELECT_BITS: usize = 5 + 32 + CRC_BITS;
const ACK: [u8; 2] = [0, 1];
const CONFIG_PAGE: u32 = 1;

/// Page 2 of a HITAG S as delivered, and page 3.
const FACTORY_SECRETS: [(u32, u32); 2] = [(2, 0x4854_4F4E), (3, 0x4D49_4B52)];

/// The data of a write is acknowledged once the EEPROM has it.
const WRITE_WAIT: Range<f32> = REPLY_WAIT.start..1300.0;

/// CRC-8 with polynomial 1D. Frames are not whole bytes, which the `crc` crate needs.
pub(crate) fn crc(bits: &[u8]) -> u8 {
    bits.iter().fold(0xFF, |crc: u8, &bit| {
        crc << 1 ^ if crc >> 7 == bit { 0 } else { 0x1D }
    })
}

/// True if `bits` are a select or a page command whose CRC holds.
pub(crate) fn is_command(bits: &[u8]) -> bool {
    (is_select(bits) || bits.len() == PAGE_COMMAND_BITS && operation(bits).is_some())
        && crc(bits) == 0
}

fn is_select(bits: &[u8]) -> bool {
    bits.len() == SELECT_BITS && bits[..5] == [0; 5]
}

/// The request for the UID sets how the tag replies from then on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Standard,
    Advanced,
    Fast,
}

impl Mode {
    const ALL: [Mode; 3] = [Mode::Standard, Mode::Advanced, Mode::Fast];

    pub(super) fn requested_by(code: u64) -> Option<Mode> {
        match code {
            0b00110 => Some(Mode::Standard),
            0b11000 | 0b11001 => Some(Mode::Advanced),
            0b11010 => Some(Mode::Fast),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Mode::Standard => "standard",
            Mode::Advanced => "advanced",
            Mode::Fast => "fast_advanced",
        }
    }

    pub(crate) fn uid_format(self, len: usize) -> Format {
        Format {
            coding: Coding::Anticollision,
            clock: if self == Mode::Fast { 32.0 } else { 64.0 },
            header: if self == Mode::Standard {
                &[1]
            } else {
                &[1; 3]
            },
            len,
        }
    }

    pub(crate) fn ack_format(self) -> Format {
        Format {
            coding: Coding::Manchester,
            clock: if self == Mode::Fast { 16.0 } else { 32.0 },
            header: if self == Mode::Standard {
                &[1]
            } else {
                &[1; 6]
            },
            len: ACK.len(),
        }
    }

    pub(crate) fn data_format(self, pages: usize) -> Format {
        Format {
            len: 32 * pages + if self == Mode::Standard { 0 } else { CRC_BITS },
            ..self.ack_format()
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Read,
    Write,
    Halt,
}

/// What a page command asks for.
#[derive(Clone, Copy)]
struct Operation {
    name: &'static str,
    action: Action,
    page: u32,
    /// A block runs to the end of its group of four pages.
    pages: u32,
    /// Nothing enciphered can be read, as no description of HITAG 1's cipher is known.
    is_enciphered: bool,
}

fn operation(bits: &[u8]) -> Option<Operation> {
    let (code, page) = (msb_first(&bits[..4]), msb_first(&bits[4..12]) as u32);
    let (name, action, pages) = match code {
        0b0111 => ("halt", Action::Halt, 0),
        0b1100 | 0b1110 => ("read_page", Action::Read, 1),
        0b1101 | 0b1111 => ("read_block", Action::Read, 4 - page % 4),
        0b1000 | 0b1010 => ("write_page", Action::Write, 1),
        0b1001 | 0b1011 => ("write_block", Action::Write, 4 - page % 4),
        _ => return None,
    };
    Some(Operation {
        name,
        action,
        page,
        pages,
        is_enciphered: action != Action::Halt && code & 0b0010 != 0,
    })
}

#[derive(Clone, Copy)]
pub(super) struct Hitag1 {
    pub protocol: Protocol,
    /// Unknown if the session's start was missed.
    mode: Option<Mode>,
    uid: Option<u32>,
    /// What is left of a write.
    writing: Option<Operation>,
    /// True if a HITAG 1 has authenticated, so that a CRC may be enciphered.
    is_enciphered: bool,
}

impl Hitag1 {
    /// A session that was under way when the capture began.
    pub(super) fn mid_session() -> Hitag1 {
        Hitag1 {
            protocol: Protocol::Hitag1,
            mode: None,
            uid: None,
            writing: None,
            is_enciphered: false,
        }
    }

    /// A request for the UID. Only a HITAG S is known by its request, and then by its UID.
    pub(super) fn start(
        mode: Mode,
        earlier: Option<Hitag1>,
        command: &Message,
        reply: Option<Reply>,
    ) -> (Hitag1, Exchange) {
        let received = reply
            .as_ref()
            .filter(|reply| reply.message.doubtful == 0 && reply.message.bits.len() == 32)
            .map(|reply| msb_first(&reply.message.bits) as u32);
        let protocol = match earlier {
            _ if mode == Mode::Fast || command.bits == START_AUTH => Protocol::HitagS,
            Some(earlier) if earlier.uid == received || received.is_none() => earlier.protocol,
            _ => Protocol::Hitag1,
        };
        let mut command = FrameBuilder::command(protocol, "get_uid", command);
        command.put("reply_mode", Value::Word(mode.name()), 0..5);
        let mut reply = reply.map(|reply| command.answer(&reply));
        reply
            .iter_mut()
            .for_each(|reply| reply.put_hex("id", 0..32));
        let session = Hitag1 {
            protocol,
            mode: Some(mode),
            uid: received,
            ..Hitag1::mid_session()
        };
        (session, Exchange { command, reply })
    }

    pub(super) fn exchange(
        &mut self,
        message: &Message,
        tag: &mut dyn ReplySource,
    ) -> Option<Exchange> {
        let (bits, writing) = (&message.bits, self.writing.take());
        let mut command = FrameBuilder::command(self.protocol, "unknown", message);
        if matches!(bits.len(), 32 | 64) && crc(bits) != 0 {
            return Some(self.authenticate(command, tag));
        }
        if self.is_enciphered && crc(bits) != 0 {
            command.frame.name = "enciphered";
            command.hide(0..bits.len());
            return Some(Exchange::unanswered(command));
        }
        command.check(crc(bits) == 0, "the CRC does not hold");
        let prefix = command.number(0..5) as usize;
        let reply = match (writing, bits.len()) {
            (Some(write), 40) => self.write_data(write, &mut command, tag),
            _ if is_select(bits) => self.select(&mut command, tag),
            (_, len) if prefix > 0 && len == 5 + prefix + CRC_BITS && command.is_valid() => {
                self.anticollision(prefix, &mut command, tag)
            }
            (_, PAGE_COMMAND_BITS) if !command.is_valid() => None,
            (_, PAGE_COMMAND_BITS) => self.page_command(operation(bits)?, &mut command, tag),
            _ => return None,
        };
        Some(Exchange { command, reply })
    }

    fn select(
        &mut self,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "select";
        command.put_hex("id", 5..37);
        let mut reply = self.data_reply(command, tag, 1)?;
        self.put_pages(&mut reply, CONFIG_PAGE, 1);
        Some(reply)
    }

    /// Only the tags whose UID starts with the given bits answer, with the rest of it.
    fn anticollision(
        &mut self,
        prefix: usize,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "anticollision";
        command.put_number("prefix_bits", 0..5);
        let rest = 32 - prefix;
        let mut reply =
            command.answer(&tag.receive(&self.formats(|mode| mode.uid_format(rest)), REPLY_WAIT)?);
        let uid = command.number(5..5 + prefix) << rest | reply.number(0..rest);
        reply.put("id", word(uid), 0..rest);
        Some(reply)
    }

    fn authenticate(&mut self, mut command: FrameBuilder, tag: &mut dyn ReplySource) -> Exchange {
        command.frame.name = "authenticate";
        let len = command.plain.len();
        command.hide(0..len);
        match len {
            64 => self.protocol = Protocol::HitagS,
            _ => self.is_enciphered = true,
        }
        command.frame.protocol = self.protocol;
        let reply = tag.receive(&self.formats(|mode| mode.data_format(1)), REPLY_WAIT);
        let mut reply = reply.map(|reply| command.answer(&reply));
        reply.iter_mut().for_each(|reply| reply.hide(0..usize::MAX));
        Exchange { command, reply }
    }

    fn page_command(
        &mut self,
        operation: Operation,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = operation.name;
        if operation.action == Action::Halt {
            return self.ack(command, tag, REPLY_WAIT);
        }
        put_place(command, operation, 4..12);
        if operation.action == Action::Write {
            self.writing = Some(operation);
            return self.ack(command, tag, REPLY_WAIT);
        }
        let mut reply = match operation.is_enciphered {
            true => self.reply(
                command,
                tag,
                |mode| mode.data_format(operation.pages as usize),
                REPLY_WAIT,
            )?,
            false => self.data_reply(command, tag, operation.pages as usize)?,
        };
        self.put_contents(&mut reply, operation);
        Some(reply)
    }

    fn write_data(
        &mut self,
        write: Operation,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "write_data";
        self.put_contents(command, Operation { pages: 1, ..write });
        self.writing = (write.pages > 1).then_some(Operation {
            page: write.page + 1,
            pages: write.pages - 1,
            ..write
        });
        self.ack(command, tag, WRITE_WAIT)
    }

    fn put_contents(&self, builder: &mut FrameBuilder, operation: Operation) {
        put_place(builder, operation, 0..0);
        match operation.is_enciphered {
            true => builder.hide(0..usize::MAX),
            false => self.put_pages(builder, operation.page, operation.pages),
        }
    }

    fn put_pages(&self, builder: &mut FrameBuilder, first: u32, count: u32) {
        let is_hitag_s = self.protocol == Protocol::HitagS;
        let place = |page: u32| (page - first) as usize * 32;
        let pages = first..first + count;
        // HITAG 1 keeps its keys in pages 2 and 3, and its logdata in 4 to 7.
        let secret_pages = if is_hitag_s { 2..4 } else { 2..8 };
        let mut is_secret = pages.start < secret_pages.end && secret_pages.start < pages.end;
        if is_hitag_s && pages.contains(&CONFIG_PAGE) {
            // In authentication mode, the page's last byte is part of the password.
            is_secret |= builder.plain.get(place(CONFIG_PAGE) + 8) != Some(&0);
        }
        let data = 0..place(pages.end);
        builder.put_data(builder.hex(data.clone()), data, is_secret);
        if is_secret {
            builder.hide(0..usize::MAX);
        }
        if pages.contains(&CONFIG_PAGE) {
            let put_config = if is_hitag_s {
                config::hitag_s
            } else {
                config::hitag1
            };
            put_config(builder, place(CONFIG_PAGE));
        }
        let is_factory = |&(page, value): &(u32, u32)| {
            pages.contains(&page) && builder.number(place(page)..place(page + 1)) == value
        };
        if is_hitag_s && FACTORY_SECRETS.iter().any(is_factory) {
            builder.warn(
                Code::FactorySecret,
                "the password or key is the factory one",
            );
        }
    }

    fn formats(&self, format: impl Fn(Mode) -> Format) -> Vec<Format> {
        let is_possible = |&mode: &Mode| self.mode.is_none_or(|known| known == mode);
        Mode::ALL
            .into_iter()
            .filter(is_possible)
            .map(format)
            .collect()
    }

    fn reply(
        &self,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
        format: impl Fn(Mode) -> Format,
        wait: Range<f32>,
    ) -> Option<FrameBuilder> {
        let reply = tag.receive(&self.formats(format), wait);
        if reply.is_none() && self.uid.is_some() && tag.capture_covers_reply() {
            command.warn(Code::NoReply, "the tag did not answer");
        }
        reply.map(|reply| command.answer(&reply))
    }

    fn data_reply(
        &self,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
        pages: usize,
    ) -> Option<FrameBuilder> {
        let mut reply = self.reply(command, tag, |mode| mode.data_format(pages), REPLY_WAIT)?;
        // Eight bits of CRC pass too many errors to settle a doubt; they can only confirm one.
        if reply.plain.len() > 32 * pages && crc(&reply.plain) != 0 {
            reply.check(false, "the CRC does not hold");
        }
        Some(reply)
    }

    fn ack(
        &self,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
        wait: Range<f32>,
    ) -> Option<FrameBuilder> {
        let mut reply = self.reply(command, tag, Mode::ack_format, wait)?;
        reply.check(reply.plain == ACK, "the acknowledgement is not 01");
        Some(reply)
    }
}

fn put_place(builder: &mut FrameBuilder, operation: Operation, bits: Range<usize>) {
    match operation.is_enciphered {
        true => builder.put_flag("crypto", true),
        false => builder.put("page", Value::Number(operation.page.into()), bits),
    }
}
