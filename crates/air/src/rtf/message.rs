//! Demodulated bits, and how they become frames.

use std::ops::Range;

use tagwire_core::{Code, Field, Frame, Protocol, Sender, Severity, Span, Time, Value, Wire};

use super::coding::Format;
use crate::bits::msb_first;

/// What one side sent, without start bits.
#[derive(Clone, Debug, Default)]
pub(super) struct Message {
    pub bits: Vec<u8>,
    /// How many of them the signal leaves in doubt.
    pub doubtful: usize,
    pub time: Option<Time>,
    pub end: Option<Time>,
    /// None for bits that another tool demodulated.
    pub quality: Option<Quality>,
}

/// What was measured on a message's signal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quality {
    pub modulation: &'static str,
    pub clock: f32,
    pub snr_db: f32,
}

impl Quality {
    /// A logic channel has no noise at all.
    const BEST_SNR_DB: f32 = 60.0;

    /// For a signal of two levels, `swing` apart, with a deviation of `noise` in each sample.
    pub(super) fn new(modulation: &'static str, clock: f32, swing: f32, noise: f32) -> Quality {
        let snr_db = (20.0 * (swing.abs() / 2.0 / noise).log10()).min(Quality::BEST_SNR_DB);
        Quality {
            modulation,
            clock,
            snr_db,
        }
    }
}

pub(super) struct Reply {
    /// Which of the possible formats it has; the message may be shorter, or in a trace longer.
    pub format: Format,
    pub message: Message,
}

/// The source of a command's reply: the envelope, or a trace's next record.
pub(super) trait ReplySource {
    /// The reply in one of `formats` that starts within `wait` cycles of the command's end.
    fn receive(&mut self, formats: &[Format], wait: Range<f32>) -> Option<Reply>;

    /// True if the capture goes on for long enough to have held a reply.
    fn capture_covers_reply(&self) -> bool;
}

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
        builder.hide(0..message.bits.len());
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

    /// The number in some of its bits, the first being the highest.
    pub(super) fn number(&self, bits: Range<usize>) -> u32 {
        self.plain
            .get(bits)
            .map_or(0, |bits| msb_first(bits) as u32)
    }

    /// Adds a field, unless the bits are not valid.
    pub(super) fn put(&mut self, name: &'static str, value: Value, bits: Range<usize>) {
        if self.is_valid() {
            self.frame.fields.push(Field::new(name, value, span(bits)));
        }
    }

    pub(super) fn put_number(&mut self, name: &'static str, bits: Range<usize>) {
        self.put(name, Value::Number(self.number(bits.clone()).into()), bits);
    }

    pub(super) fn put_flag(&mut self, name: &'static str, flag: bool) {
        self.put(name, Value::Flag(flag), 0..0);
    }

    /// Some of its bits as data.
    pub(super) fn hex(&self, bits: Range<usize>) -> Value {
        let bits = self.plain.get(bits).unwrap_or_default();
        Value::Hex(bits.chunks(8).map(|byte| msb_first(byte) as u8).collect())
    }

    pub(super) fn put_hex(&mut self, name: &'static str, bits: Range<usize>) {
        self.put(name, self.hex(bits.clone()), bits);
    }

    /// Adds a secret field. Its bits are secret even where they are not valid.
    pub(super) fn put_secret(&mut self, name: &'static str, value: Value, bits: Range<usize>) {
        match self.is_valid() {
            true => self.frame.push_secret(Field::new(name, value, span(bits))),
            false => self.hide(0..self.plain.len()),
        }
    }

    pub(super) fn put_secret_hex(&mut self, name: &'static str, bits: Range<usize>) {
        self.put_secret(name, self.hex(bits.clone()), bits);
    }

    /// Adds `data`, which is secret or not by the address that it belongs to.
    pub(super) fn put_data(&mut self, value: Value, bits: Range<usize>, is_secret: bool) {
        match is_secret {
            true => self.put_secret("data", value, bits),
            false => self.put("data", value, bits),
        }
    }

    pub(super) fn hide(&mut self, bits: Range<usize>) {
        self.frame
            .secret
            .mark(bits.start..bits.end.min(self.plain.len()));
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

pub(super) fn span(bits: Range<usize>) -> Span {
    Span::bits(bits.start, bits.len())
}

/// A 32-bit word as data.
pub(super) fn word(word: u32) -> Value {
    Value::hex(&word.to_be_bytes())
}
