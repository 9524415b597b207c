//! Builds the frames of an exchange.

use nom::Parser;
use tagwire_core::parse::{BitInput, msb, spanned};
use tagwire_core::{Code, Field, Frame, Protocol, Sender, Severity, Span, Time, Value, Wire};

use super::message::{Message, Quality, Reply};
use crate::bits::msb_first;

/// A command and its reply, before they are numbered.
pub(super) struct Exchange {
    pub command: FrameBuilder,
    pub reply: Option<FrameBuilder>,
}

impl Exchange {
    pub(super) fn unanswered(command: FrameBuilder) -> Exchange {
        Exchange {
            command,
            reply: None,
        }
    }

    pub(super) fn has_valid_reply(&self) -> bool {
        self.reply.as_ref().is_some_and(FrameBuilder::is_valid)
    }

    pub(super) fn end(&self) -> Option<Time> {
        self.reply.as_ref().unwrap_or(&self.command).frame.end
    }
}

/// Builds a frame. It adds no field that depends on doubtful or damaged bits.
pub(super) struct FrameBuilder {
    pub frame: Frame,
    /// The bits that fields are read from; where the air is enciphered, the deciphered ones.
    pub plain: Vec<u8>,
    doubtful: usize,
    quality: Option<Quality>,
}

impl FrameBuilder {
    fn new(
        protocol: Protocol,
        name: &'static str,
        from: Sender,
        message: &Message,
    ) -> FrameBuilder {
        let mut frame = Frame::new(protocol, name, from, Wire::Bits(message.bits.clone()));
        (frame.time, frame.end) = (message.time, message.end);
        FrameBuilder {
            frame,
            plain: message.bits.clone(),
            doubtful: message.doubtful,
            quality: message.quality,
        }
    }

    pub(super) fn command(
        protocol: Protocol,
        name: &'static str,
        message: &Message,
    ) -> FrameBuilder {
        FrameBuilder::new(protocol, name, Sender::Reader, message)
    }

    /// Bits that cannot be made sense of. A password could be among them, so all are secret.
    pub(super) fn unknown(protocol: Protocol, from: Sender, message: &Message) -> FrameBuilder {
        let mut builder = FrameBuilder::new(protocol, "unknown", from, message);
        builder.hide_all();
        let (code, severity) = match protocol {
            Protocol::Raw => (Code::UnknownCommand, Severity::Note),
            _ => (Code::BadLength, Severity::Error),
        };
        let len = message.bits.len();
        builder.doubtful = 0;
        builder.frame.raise(
            code,
            severity,
            format!("{len} bits that are no message expected here"),
        );
        builder
    }

    /// The tag's reply to this command.
    pub(super) fn answer(&self, reply: &Reply) -> FrameBuilder {
        let mut builder = FrameBuilder::new(
            self.frame.protocol,
            self.frame.name,
            Sender::Tag,
            &reply.message,
        );
        let (got, wanted) = (reply.message.bits.len(), reply.format.len);
        if got != wanted {
            let code = if got < wanted {
                Code::Truncated
            } else {
                Code::BadLength
            };
            builder.frame.raise(
                code,
                Severity::Error,
                format!("the reply has {got} bits, not {wanted}"),
            );
        }
        builder
    }

    /// True if no bit is in doubt and no check has failed.
    pub(super) fn is_valid(&self) -> bool {
        self.doubtful == 0 && !self.frame.is_damaged()
    }

    /// Records the verdict of a check over all its bits, which outweighs any doubt about them.
    pub(super) fn check(&mut self, holds: bool, problem: &str) {
        self.doubtful = 0;
        if !holds && !self.frame.is_damaged() {
            self.frame
                .raise(Code::BadChecksum, Severity::Error, problem);
        }
    }

    pub(super) fn clock(&self) -> Option<f32> {
        self.quality.map(|quality| quality.clock)
    }

    /// The 32-bit word that its bits start with, the first being the highest; 0 if they are too few.
    pub(super) fn word(&self) -> (u32, Span) {
        let parsed = spanned(msb(32)).parse(BitInput::new(&self.plain));
        parsed.map_or((0, Span::NONE), |(_, (word, span))| (word as u32, span))
    }

    /// Adds a field, unless the bits are not valid.
    pub(super) fn put(&mut self, name: &'static str, value: Value, span: Span) {
        if self.is_valid() {
            self.frame.fields.push(Field::new(name, value, span));
        }
    }

    pub(super) fn put_number(&mut self, name: &'static str, (number, span): (u64, Span)) {
        self.put(name, Value::Number(number as i64), span);
    }

    pub(super) fn put_flag(&mut self, name: &'static str, flag: bool) {
        self.put(name, Value::Flag(flag), Span::NONE);
    }

    /// Adds the word that its bits start with as the `id`, and gives that if it is valid.
    pub(super) fn put_uid(&mut self) -> Option<u32> {
        let (uid, span) = self.word();
        self.put("id", hex_word(uid), span);
        self.is_valid().then_some(uid)
    }

    pub(super) fn put_details(&mut self, details: impl Iterator<Item = Field>) {
        if self.is_valid() {
            self.frame.fields.extend(details);
        }
    }

    /// Adds a secret field. If the bits are not valid, all of them are secret.
    pub(super) fn put_secret(&mut self, name: &'static str, value: Value, span: Span) {
        match self.is_valid() {
            true => self.frame.push_secret(Field::new(name, value, span)),
            false => self.hide_all(),
        }
    }

    pub(super) fn put_secret_hex(&mut self, name: &'static str, bits: BitInput) {
        self.put_secret(name, hex(bits), bits.span());
    }

    /// Adds `data`, which is secret or not by the address that it belongs to.
    pub(super) fn put_data(&mut self, value: Value, span: Span, is_secret: bool) {
        match is_secret {
            true => self.put_secret("data", value, span),
            false => self.put("data", value, span),
        }
    }

    pub(super) fn hide(&mut self, span: Span) {
        self.frame.secret.mark(span.bit_range());
    }

    pub(super) fn hide_all(&mut self) {
        self.frame.secret.mark(0..self.plain.len());
    }

    /// Raises a warning about what its bits say, unless they are not valid.
    pub(super) fn warn(&mut self, code: Code, message: impl Into<String>) {
        if self.is_valid() {
            self.frame.raise(code, Severity::Warning, message);
        }
    }

    /// Adds a measurement, to one decimal.
    pub(super) fn measure(&mut self, name: &'static str, value: f32) {
        let value = Value::Real((f64::from(value) * 10.0).round() / 10.0);
        self.frame
            .fields
            .push(Field::detail(name, value, Span::NONE));
    }

    pub(super) fn into_frame(mut self) -> Frame {
        if self.doubtful > 0 && !self.frame.is_damaged() {
            let problem = format!(
                "{} of {} bits are in doubt: the signal is weak or disturbed, or several tags answer",
                self.doubtful,
                self.plain.len()
            );
            self.frame
                .raise(Code::BadChecksum, Severity::Error, problem);
        }
        if let Some(quality) = self.quality {
            let modulation = Value::Word(quality.modulation);
            self.frame
                .fields
                .push(Field::detail("modulation", modulation, Span::NONE));
            self.measure("clock", quality.clock);
            self.measure("snr_db", quality.snr_db);
        }
        self.frame
    }
}

/// Bits as data, the first being the highest.
pub(super) fn hex(bits: BitInput) -> Value {
    Value::Hex(
        bits.rest()
            .chunks(8)
            .map(|byte| msb_first(byte) as u8)
            .collect(),
    )
}

pub(super) fn hex_word(word: u32) -> Value {
    Value::hex(&word.to_be_bytes())
}
