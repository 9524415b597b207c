//! A HITAG 2 session (chapter 4 of its air protocol).

use std::ops::Range;

use nom::Parser;
use nom::bytes::complete::take;
use tagwire_core::parse::{BitInput, Parsed, msb, spanned};
use tagwire_core::{Code, Protocol, Severity, Span};
use tagwire_spec::Family;

use super::cipher::{Cipher, factory_key};
use super::timing::REPLY_WAIT;
use crate::bits::parse_all;
use crate::rtf::builder::{Exchange, FrameBuilder, hex_word};
use crate::rtf::coding::{Coding, Format};
use crate::rtf::memory::{is_factory, secrets};
use crate::rtf::message::{Message, Reply, ReplySource};

pub(crate) const PASSWORD_PAGE: usize = 1;
pub(crate) const CONFIG_PAGE: usize = 3;

/// The acknowledgement of a halt may take 1648 cycles (4.3.4).
const HALT_WAIT: Range<f32> = REPLY_WAIT.start..1800.0;

const INSTRUCTION_BITS: usize = 5;
const ACK_BITS: usize = 2 * INSTRUCTION_BITS;

const HALT: u64 = 0b00;
const READ_INVERTED: u64 = 0b01;
const WRITE: u64 = 0b10;

/// An instruction's opcode and page. Inverted and plain copies of both follow in turn.
fn instruction(input: BitInput) -> Parsed<BitInput, (u64, (u64, Span))> {
    (msb(2), spanned(msb(3))).parse(input)
}

/// A reply of `len` bits, in either coding.
pub(crate) fn formats(len: usize) -> [Format; 2] {
    [Coding::Manchester, Coding::Biphase].map(|coding| Format {
        coding,
        clock: 32.0,
        header: &[1; 5],
        len,
    })
}

fn has_instruction_length(bits: &[u8]) -> bool {
    bits.len() >= ACK_BITS && bits.len().is_multiple_of(INSTRUCTION_BITS)
}

/// True if `bits` are an instruction followed by its inverse, any number of times over.
pub(super) fn is_instruction(bits: &[u8]) -> bool {
    has_instruction_length(bits)
        && bits
            .iter()
            .zip(&bits[INSTRUCTION_BITS..])
            .all(|(a, b)| a != b)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// After START_AUTH, with the UID if it was received without doubt.
    Started(Option<u32>),
    Selected,
    /// The data for this page comes next.
    Writing(usize),
    /// This page should be read back next.
    Written(usize),
}

#[derive(Clone, Copy)]
enum Link {
    Plain,
    Deciphered(Cipher),
    /// Enciphered with an unknown key, or at an unknown place in the keystream.
    Enciphered,
}

#[derive(Clone, Copy)]
pub(super) struct Hitag2 {
    key: Option<[u8; 6]>,
    phase: Phase,
    link: Link,
    /// True if the capture shows the tag at all; a probe may pick up the reader alone.
    has_tag_signal: bool,
}

impl Hitag2 {
    /// A session that was under way when the capture began.
    pub(super) fn mid_session() -> Hitag2 {
        Hitag2 {
            key: None,
            phase: Phase::Selected,
            link: Link::Plain,
            has_tag_signal: false,
        }
    }

    /// START_AUTH. That nothing answers is normal: no tag is there, or it answered the last one.
    pub(super) fn start(
        key: Option<[u8; 6]>,
        command: &Message,
        reply: Option<Reply>,
    ) -> (Hitag2, Exchange) {
        let command = FrameBuilder::command(Protocol::Hitag2, "start_auth", command);
        let mut reply = reply.map(|reply| command.answer(&reply));
        let uid = reply.as_mut().and_then(FrameBuilder::put_uid);
        let session = Hitag2 {
            key,
            phase: Phase::Started(uid),
            link: Link::Plain,
            has_tag_signal: uid.is_some(),
        };
        (session, Exchange { command, reply })
    }

    pub(super) fn lose_keystream(&mut self) {
        if let Link::Deciphered(_) = self.link {
            self.link = Link::Enciphered;
        }
    }

    pub(super) fn exchange(
        &mut self,
        command: &Message,
        tag: &mut dyn ReplySource,
    ) -> Option<Exchange> {
        let is_instruction = has_instruction_length(&command.bits) && command.bits.len() != 45;
        match (self.phase, self.link, command.bits.len()) {
            (Phase::Started(_), _, 32) => Some(self.password(command, tag)),
            (Phase::Started(uid), _, 64) => self.authenticate(uid, command, tag),
            (Phase::Started(_), _, _) => None,
            (_, Link::Enciphered, len) if is_instruction || len == 32 => {
                Some(enciphered_exchange(command, tag))
            }
            (Phase::Writing(page), _, 32) => Some(self.write_data(page, command)),
            _ if super::hitag1::is_command(&command.bits) && matches!(self.link, Link::Plain) => {
                None
            }
            _ if has_instruction_length(&command.bits) => self.instruction(command, tag),
            _ => None,
        }
    }

    fn password(&mut self, command: &Message, tag: &mut dyn ReplySource) -> Exchange {
        let mut command = FrameBuilder::command(Protocol::Hitag2, "password", command);
        let (password, span) = command.word();
        command.put_secret("password", hex_word(password), span);
        if is_factory(Protocol::Hitag2, PASSWORD_PAGE, password) {
            command.warn(
                Code::FactorySecret,
                "the reader's password is the factory one",
            );
        }
        self.select(command, tag, "the tag did not accept the password")
    }

    fn authenticate(
        &mut self,
        uid: Option<u32>,
        command: &Message,
        tag: &mut dyn ReplySource,
    ) -> Option<Exchange> {
        let (nonce, authenticator) = parse_all(&command.bits, (take(32_usize), take(32_usize)))?;
        let mut command = FrameBuilder::command(Protocol::Hitag2, "authenticate", command);
        let key = self.key.unwrap_or_else(factory_key);
        let fitting = uid.and_then(|uid| {
            let mut cipher = Cipher::new(key, uid, nonce.rest());
            (cipher.apply(authenticator.rest()) == [1; 32]).then_some(cipher)
        });
        self.link = fitting.map_or(Link::Enciphered, Link::Deciphered);
        if fitting.is_some() {
            command.check(true, "");
        }
        // The cipher is weak: a few nonces with their keystream give the key away.
        command.put_secret_hex("nonce", nonce);
        command.put_secret_hex("authenticator", authenticator);
        match (fitting, self.key) {
            (Some(_), _) if key == factory_key() => command.warn(Code::FactorySecret, "the key is the factory one"),
            (Some(_), _) => {}
            (None, _) if uid.is_none() || !command.is_valid() => {}
            (None, Some(_)) => command.warn(Code::WrongKey, "the given key is not the reader's, so the session stays enciphered"),
            (None, None) => command.frame.raise(
                Code::WrongKey,
                Severity::Note,
                "the key is not the factory one; give it with --key or --key-file to decipher the session",
            ),
        }
        Some(self.select(command, tag, "the tag did not accept the reader's key"))
    }

    /// The tag answers a good password or authenticator with page 3.
    fn select(
        &mut self,
        mut command: FrameBuilder,
        tag: &mut dyn ReplySource,
        silence: &str,
    ) -> Exchange {
        self.phase = Phase::Selected;
        let mut reply = self.reply(&mut command, tag, 32, REPLY_WAIT, silence);
        if let Some(reply) = &mut reply {
            match self.link {
                Link::Enciphered => reply.hide_all(),
                _ => put_page(reply, CONFIG_PAGE, false),
            }
        }
        Exchange { command, reply }
    }

    fn instruction(&mut self, command: &Message, tag: &mut dyn ReplySource) -> Option<Exchange> {
        let mut command = FrameBuilder::command(Protocol::Hitag2, "unknown", command);
        self.decipher(&mut command);
        command.check(
            is_instruction(&command.plain),
            "the instruction's inverted copy differs from it",
        );
        let earlier = std::mem::replace(&mut self.phase, Phase::Selected);
        if !command.is_valid() {
            self.lose_keystream();
            return Some(Exchange::unanswered(command));
        }
        let (_, (code, address)) = instruction(BitInput::new(&command.plain)).ok()?;
        let page = address.0 as usize;
        let (name, len, wait) = match code {
            HALT => ("halt", ACK_BITS, HALT_WAIT),
            WRITE => ("write_page", ACK_BITS, REPLY_WAIT),
            READ_INVERTED => ("read_page_inv", 32, REPLY_WAIT),
            _ => ("read_page", 32, REPLY_WAIT),
        };
        command.frame.name = name;
        if code != HALT {
            command.put_number("page", address);
        }
        if let Phase::Written(written) = earlier
            && (len == ACK_BITS || page != written)
        {
            command.warn(
                Code::UnverifiedWrite,
                format!("page {written} was written and is not read back at once"),
            );
        }
        if code == WRITE {
            self.phase = Phase::Writing(page);
        }
        let mut reply = self.reply(&mut command, tag, len, wait, "the tag did not answer");
        if let Some(reply) = &mut reply {
            if len == ACK_BITS {
                reply.check(
                    command.plain.starts_with(&reply.plain),
                    "the acknowledgement differs from the instruction",
                );
            }
            if code != HALT {
                reply.put_number("page", (address.0, Span::NONE));
            }
            if len != ACK_BITS {
                put_page(reply, page, code == READ_INVERTED);
            }
        }
        Some(Exchange { command, reply })
    }

    fn write_data(&mut self, page: usize, command: &Message) -> Exchange {
        let mut command = FrameBuilder::command(Protocol::Hitag2, "write_data", command);
        self.decipher(&mut command);
        self.phase = Phase::Written(page);
        command.put_number("page", (page as u64, Span::NONE));
        put_page(&mut command, page, false);
        if Family::HITAG2
            .certain_lock(None, page, command.word().0)
            .is_some()
        {
            command.warn(
                Code::IrreversibleWrite,
                "the configuration locks pages for good",
            );
        }
        Exchange::unanswered(command)
    }

    fn reply(
        &mut self,
        command: &mut FrameBuilder,
        tag: &mut dyn ReplySource,
        len: usize,
        wait: Range<f32>,
        silence: &str,
    ) -> Option<FrameBuilder> {
        let mut reply = tag
            .receive(&formats(len), wait)
            .map(|reply| command.answer(&reply));
        match &mut reply {
            Some(reply) => self.decipher(reply),
            None if self.has_tag_signal && tag.capture_covers_reply() => {
                command.warn(Code::NoReply, silence)
            }
            None => {}
        }
        // A reader that goes on has received the whole reply, even if the probe has not.
        if let Link::Deciphered(cipher) = &mut self.link {
            cipher.skip(len.saturating_sub(reply.as_ref().map_or(0, |reply| reply.plain.len())));
        }
        reply
    }

    fn decipher(&mut self, builder: &mut FrameBuilder) {
        if let Link::Deciphered(cipher) = &mut self.link {
            builder.plain = cipher.apply(&builder.plain);
        }
    }
}

/// An exchange of which only the lengths are known. Any page could be in it, keys included.
fn enciphered_exchange(command: &Message, tag: &mut dyn ReplySource) -> Exchange {
    let mut command = FrameBuilder::command(Protocol::Hitag2, "enciphered", command);
    if command.plain.len() == 32 {
        command.hide_all();
        return Exchange::unanswered(command);
    }
    let reply = tag.receive(&formats(32), REPLY_WAIT).map(|mut reply| {
        if reply.message.bits.len().abs_diff(ACK_BITS) <= 1 {
            reply.format.len = reply.message.bits.len();
        }
        let mut reply = command.answer(&reply);
        reply.hide_all();
        reply
    });
    Exchange { command, reply }
}

/// Adds a page's contents. Like the host link, `data` is what was sent, inverted or not.
fn put_page(builder: &mut FrameBuilder, page: usize, is_inverted: bool) {
    let (sent, span) = builder.word();
    match secrets(Protocol::Hitag2, page, None).next() {
        Some(secret) => builder.put_secret(
            "data",
            hex_word(sent),
            Span::bytes(secret.bytes.start, secret.bytes.len()),
        ),
        None => builder.put("data", hex_word(sent), span),
    }
    if page == CONFIG_PAGE {
        let contents = if is_inverted { !sent } else { sent };
        builder.put_config((contents, span));
        if is_factory(Protocol::Hitag2, page, contents) {
            builder.warn(Code::FactorySecret, "the tag's password is the factory one");
        }
    }
}
