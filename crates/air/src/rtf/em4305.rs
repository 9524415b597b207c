//! EM4305, EM4205 and EM4x69 commands and their replies.

use std::ops::Range;

use nom::Parser;
use nom::branch::alt;
use nom::combinator::consumed;
use nom::sequence::preceded;
use tagwire_core::parse::{BitInput, Parsed, flag, lsb, msb, pattern, spanned};
use tagwire_core::{Code, Field, Protocol, Span, Value};

use super::builder::{Exchange, FrameBuilder, hex_word};
use super::coding::{Coding, Format};
use super::demodulator::ReplyDemodulator;
use super::em_pulses::{Pulses, Word, word};
use super::gaps::GapSequence;
use super::message::{Reply, ReplySource};
use crate::bits::{parity, parse_all};
use crate::em_word;

pub(super) const ACCEPTED: [u8; 8] = [0, 0, 0, 0, 1, 0, 1, 0];
pub(super) const REFUSED: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 1];
const CLOCKS: [f32; 5] = [8.0, 16.0, 32.0, 40.0, 64.0];

/// A start bit, three bits and their parity. They tell how long the command is.
const CODE_BITS: usize = 5;

const UID_WORD: usize = 1;

/// A tag answers after about 70 cycles, or after 1200 to 1700 if it has to write.
const QUICK: Range<f32> = 50.0..400.0;
const SLOW: Range<f32> = 50.0..2000.0;

/// Cycles of idle field needed before a command that has no other evidence, such as a reply.
const ISOLATION: usize = 1500;

#[derive(Clone, Copy)]
enum Command {
    Login(Word),
    WriteWord(Address, Word),
    ReadWord(Address),
    Protect(Word),
    Disable(Word),
}

#[derive(Clone, Copy)]
struct Address {
    word: (u64, Span),
    is_valid: bool,
}

fn command(input: BitInput) -> Parsed<BitInput, Command> {
    let command = alt((
        preceded(pattern("0011"), word).map(Command::Login),
        preceded(pattern("0101"), (address, word)).map(|(at, data)| Command::WriteWord(at, data)),
        preceded(pattern("1001"), address).map(Command::ReadWord),
        preceded(pattern("1100"), word).map(Command::Protect),
        preceded(pattern("1010"), word).map(Command::Disable),
    ));
    preceded(pattern("0"), command).parse(input)
}

/// Four bits, two reserved 0s, and their even parity.
fn address(input: BitInput) -> Parsed<BitInput, Address> {
    let (rest, (bits, (word, reserved, _))) =
        consumed((spanned(lsb(4)), msb(2), flag())).parse(input)?;
    let is_valid = reserved == 0 && parity(bits.rest()) == 0;
    Ok((rest, Address { word, is_valid }))
}

/// The exchange that starts with `sequence`. `is_expected` says that one came shortly before.
pub(super) fn decode(sequence: &GapSequence<'_>, is_expected: bool) -> Option<Exchange> {
    let second = sequence.after(sequence.first, 40.0)?;
    let zero = second.end - sequence.first.end;
    // The first stop is long enough to be noticed whatever the tag is sending.
    if !(26.0..56.0).contains(&zero) || sequence.first.width() < 1.3 * second.width().max(20.0) {
        return None;
    }
    let pulses = Pulses::new(sequence, second, zero, 32.0, 1);
    let (parsed, message, last, gap) = pulses.parse(CODE_BITS, command)?;
    let mut command = FrameBuilder::command(Protocol::Em4305, "unknown", &message);
    command.frame.name = put_command(&mut command, parsed);
    command.measure("gap_cycles", gap);

    let reply = receive(&mut ReplyDemodulator { sequence, last }, parsed);
    let reply = reply.map(|reply| answer(&command, parsed, &reply));
    let exchange = Exchange { command, reply };
    let has_data = !matches!(parsed, Command::ReadWord(_));
    let is_self_evident = (has_data && exchange.command.is_valid()) || exchange.has_valid_reply();
    let is_isolated = || sequence.is_idle_before(ISOLATION) && sequence.is_idle_after(last, 300);
    (is_self_evident || is_expected || is_isolated()).then_some(exchange)
}

/// Adds the command's fields, and gives its name.
fn put_command(builder: &mut FrameBuilder, command: Command) -> &'static str {
    if let Command::WriteWord(address, _) | Command::ReadWord(address) = command {
        builder.check(address.is_valid, "the address's parity does not hold");
    }
    match command {
        Command::Login(password) => {
            let password = checked(builder, password);
            builder.put_em_password(password);
            "login"
        }
        Command::WriteWord(address, data) => {
            let data = checked(builder, data);
            builder.put_number("word", address.word);
            builder.put_word(address.word.0 as usize, data);
            builder.put_bit_fields(address.word.0 as usize, data);
            "write_word"
        }
        Command::ReadWord(address) => {
            builder.put_number("word", address.word);
            "read_word"
        }
        Command::Protect(data) => {
            let (data, span) = checked(builder, data);
            builder.put("data", hex_word(data), span);
            builder.warn(
                Code::IrreversibleWrite,
                "protected words can never be written again",
            );
            "protect"
        }
        Command::Disable(data) => {
            checked(builder, data);
            "disable"
        }
    }
}

/// The data of a word, which is sent lowest bit first.
fn checked(builder: &mut FrameBuilder, word: Word) -> (u32, Span) {
    let (data, span) = builder.check_em_word(word);
    (data.reverse_bits(), span)
}

fn receive(tag: &mut ReplyDemodulator<'_>, command: Command) -> Option<Reply> {
    let (len, wait) = match command {
        Command::ReadWord(_) => (em_word::BITS, QUICK),
        Command::WriteWord(..) | Command::Protect(_) => (0, SLOW),
        Command::Login(_) | Command::Disable(_) => (0, QUICK),
    };
    let mut formats = Vec::new();
    for clock in CLOCKS {
        for coding in [Coding::Manchester, Coding::Biphase] {
            formats.push(Format {
                coding,
                clock,
                header: &ACCEPTED,
                len,
            });
            formats.push(Format {
                coding,
                clock,
                header: &REFUSED,
                len: 0,
            });
        }
    }
    tag.receive(&formats, wait)
}

fn answer(command: &FrameBuilder, parsed: Command, reply: &Reply) -> FrameBuilder {
    let (mut builder, is_accepted) = (command.answer(reply), reply.format.header == ACCEPTED);
    // The header says this, so it holds even if the word is damaged.
    let accepted = Field::new("accepted", Value::Flag(is_accepted), Span::NONE);
    builder.frame.fields.push(accepted);
    if let (Command::ReadWord(address), true) = (parsed, is_accepted) {
        let data = checked(
            &mut builder,
            parse_all(&reply.message.bits, word).unwrap_or_default(),
        );
        let number = address.word.0 as usize;
        builder.put_number("word", (address.word.0, Span::NONE));
        builder.put_word(number, data);
        builder.put_bit_fields(number, data);
        if number == UID_WORD && command.is_valid() {
            builder.put("id", hex_word(data.0), data.1);
        }
    }
    builder
}
