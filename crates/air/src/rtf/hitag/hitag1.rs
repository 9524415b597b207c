//! A HITAG 1 or HITAG S session. The two have the same commands.

use std::ops::Range;

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::take;
use nom::combinator::{consumed, verify};
use nom::multi::count;
use nom::sequence::{delimited, terminated};
use tagwire_core::parse::{BitInput, Parsed, msb, pattern, spanned};
use tagwire_core::{Code, Protocol, Span, Value};

use super::timing::REPLY_WAIT;
use crate::bits::{msb_first, parse_all};
use crate::rtf::builder::{Exchange, FrameBuilder, hex, hex_word};
use crate::rtf::coding::{Coding, Format};
use crate::rtf::memory::{config_page, is_factory, secrets};
use crate::rtf::message::{Message, Reply, ReplySource};

/// HITAG 2's START_AUTH, which a HITAG S takes for a request for its UID.
pub(crate) const START_AUTH: [u8; 5] = [1, 1, 0, 0, 0];

const CRC_BITS: usize = 8;
const ACK: [u8; 2] = [0, 1];

/// The data of a write is acknowledged once the EEPROM has it.
const WRITE_WAIT: Range<f32> = REPLY_WAIT.start..1300.0;

/// CRC-8 with polynomial 1D. Frames are not whole bytes, which the `crc` crate needs.
pub(crate) fn crc(bits: &[u8]) -> u8 {
    bits.iter().fold(0xFF, |crc: u8, &bit| {
        crc << 1 ^ if crc >> 7 == bit { 0 } else { 0x1D }
    })
}

/// A command after the request for the UID. Each ends with a CRC.
enum Command<'a> {
    Select {
        uid: BitInput<'a>,
    },
    /// The first bits of a UID, after their number.
    Anticollision {
        len: (u64, Span),
        prefix: u64,
    },
    Page {
        opcode: u64,
        page: (u64, Span),
    },
}

fn select(input: BitInput) -> Parsed<BitInput, Command> {
    let uid = delimited(pattern("00000"), take(32_usize), take(CRC_BITS));
    uid.map(|uid| Command::Select { uid }).parse(input)
}

fn anticollision(input: BitInput) -> Parsed<BitInput, Command> {
    let (input, len) = verify(spanned(msb(5)), |len| len.0 > 0).parse(input)?;
    let prefix = terminated(msb(len.0 as usize), take(CRC_BITS));
    prefix
        .map(|prefix| Command::Anticollision { len, prefix })
        .parse(input)
}

fn page_command(input: BitInput) -> Parsed<BitInput, Command> {
    let parts = terminated((msb(4), spanned(msb(8))), take(CRC_BITS));
    parts
        .map(|(opcode, page)| Command::Page { opcode, page })
        .parse(input)
}

/// True if `bits` are a select or a page command whose CRC holds.
pub(crate) fn is_command(bits: &[u8]) -> bool {
    let is_known = |command| match command {
        Command::Page { opcode, page } => operation(opcode, page.0).is_some(),
        _ => true,
    };
    parse_all(bits, alt((select, page_command))).is_some_and(is_known) && crc(bits) == 0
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
    page: usize,
    /// A block runs to the end of its group of four pages.
    pages: usize,
    /// Nothing enciphered can be read, as no description of HITAG 1's cipher is known.
    is_enciphered: bool,
}

fn operation(code: u64, page: u64) -> Option<Operation> {
    let page = page as usize;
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
            Some(earlier) if reply.is_none() => earlier.protocol,
            Some(earlier) if received.is_some() && earlier.uid == received => earlier.protocol,
            _ => Protocol::Hitag1,
        };
        let mut command = FrameBuilder::command(protocol, "get_uid", command);
        let request = BitInput::new(&command.plain).span();
        command.put("reply_mode", Value::Word(mode.name()), request);
        let mut reply = reply.map(|reply| command.answer(&reply));
        let session = Hitag1 {
            protocol,
            mode: Some(mode),
            uid: reply.as_mut().and_then(FrameBuilder::put_uid),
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
            command.hide_all();
            return Some(Exchange::unanswered(command));
        }
        command.check(crc(bits) == 0, "the CRC does not hold");
        if let (Some(write), true) = (writing, bits.len() == 32 + CRC_BITS) {
            let reply = self.write_data(write, &mut command, tag);
            return Some(Exchange { command, reply });
        }
        // Without a valid CRC, only a command's length tells what it is.
        let parsed = (parse_all(bits, select))
            .or_else(|| parse_all(bits, anticollision).filter(|_| command.is_valid()))
            .or_else(|| parse_all(bits, page_command))?;
        let reply = match parsed {
            Command::Select { uid } => self.select(uid, &mut command, tag),
            Command::Anticollision { len, prefix } => {
                self.anticollision(len, prefix, &mut command, tag)
            }
            Command::Page { .. } if !command.is_valid() => None,
            Command::Page { opcode, page } => {
                self.page_command(operation(opcode, page.0)?, page.1, &mut command, tag)
            }
        };
        Some(Exchange { command, reply })
    }

    /// The tag answers with its configuration page.
    fn select(
        &mut self,
        uid: BitInput,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "select";
        command.put("id", hex(uid), uid.span());
        let mut reply = self.data_reply(command, tag, 1)?;
        put_pages(&mut reply, config_page(self.protocol)?, 1);
        Some(reply)
    }

    /// Only the tags whose UID starts with `prefix` answer, with the rest of it.
    fn anticollision(
        &mut self,
        len: (u64, Span),
        prefix: u64,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "anticollision";
        command.put_number("prefix_bits", len);
        let missing = 32 - len.0 as usize;
        let received = tag.receive(&self.formats(|mode| mode.uid_format(missing)), REPLY_WAIT)?;
        let mut reply = command.answer(&received);
        if let Some((rest, span)) = parse_all(&received.message.bits, spanned(msb(missing))) {
            reply.put("id", hex_word((prefix << missing | rest) as u32), span);
        }
        Some(reply)
    }

    fn authenticate(&mut self, mut command: FrameBuilder, tag: &mut dyn ReplySource) -> Exchange {
        command.frame.name = "authenticate";
        command.hide_all();
        match command.plain.len() {
            64 => self.protocol = Protocol::HitagS,
            _ => self.is_enciphered = true,
        }
        command.frame.protocol = self.protocol;
        let reply = tag.receive(&self.formats(|mode| mode.data_format(1)), REPLY_WAIT);
        let mut reply = reply.map(|reply| command.answer(&reply));
        reply.iter_mut().for_each(FrameBuilder::hide_all);
        Exchange { command, reply }
    }

    fn page_command(
        &mut self,
        operation: Operation,
        page: Span,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = operation.name;
        if operation.action == Action::Halt {
            return self.ack(command, tag, REPLY_WAIT);
        }
        put_place(command, operation, page);
        if operation.action == Action::Write {
            self.writing = Some(operation);
            return self.ack(command, tag, REPLY_WAIT);
        }
        let mut reply = match operation.is_enciphered {
            true => self.reply(
                command,
                tag,
                |mode| mode.data_format(operation.pages),
                REPLY_WAIT,
            )?,
            false => self.data_reply(command, tag, operation.pages)?,
        };
        put_contents(&mut reply, operation);
        Some(reply)
    }

    fn write_data(
        &mut self,
        write: Operation,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
    ) -> Option<FrameBuilder> {
        command.frame.name = "write_data";
        put_contents(command, Operation { pages: 1, ..write });
        self.writing = (write.pages > 1).then_some(Operation {
            page: write.page + 1,
            pages: write.pages - 1,
            ..write
        });
        self.ack(command, tag, WRITE_WAIT)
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

fn put_place(builder: &mut FrameBuilder, operation: Operation, span: Span) {
    match operation.is_enciphered {
        true => builder.put_flag("crypto", true),
        false => builder.put_number("page", (operation.page as u64, span)),
    }
}

fn put_contents(builder: &mut FrameBuilder, operation: Operation) {
    put_place(builder, operation, Span::NONE);
    match operation.is_enciphered {
        true => builder.hide_all(),
        false => put_pages(builder, operation.page, operation.pages),
    }
}

/// Adds the `len` pages from page `first` on that the frame starts with.
fn put_pages(builder: &mut FrameBuilder, first: usize, len: usize) {
    let (chip, plain) = (builder.frame.protocol, builder.plain.clone());
    let page = spanned(msb(32).map(|word| word as u32));
    let parsed = consumed(count(page, len)).parse(BitInput::new(&plain));
    let Some((_, (data, words))) = parsed.ok().filter(|_| builder.is_valid()) else {
        if (first..first + len).any(|page| secrets(chip, page, None).next().is_some()) {
            builder.hide_all();
        }
        return;
    };
    let pages = || (first..).zip(words.iter().copied());
    let is_secret = pages().any(|(page, word)| secrets(chip, page, Some(word.0)).next().is_some());
    builder.put_data(hex(data), data.span(), is_secret);
    if is_secret {
        // The CRC gives some of a secret away.
        builder.hide_all();
    }
    if let Some((_, word)) = pages().find(|(page, _)| Some(*page) == config_page(chip)) {
        builder.put_config(word);
    }
    if chip == Protocol::HitagS && pages().any(|(page, word)| is_factory(chip, page, word.0)) {
        builder.warn(
            Code::FactorySecret,
            "the password or key is the factory one",
        );
    }
}
