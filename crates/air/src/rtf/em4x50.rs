//! The EM4x50 downlink. A command starts with two 0s within one of the tag's listen windows.

use nom::Parser;
use nom::branch::alt;
use nom::combinator::{consumed, peek, value};
use nom::sequence::{preceded, terminated};
use tagwire_core::parse::{BitInput, Parsed, flag, msb, pattern, spanned};
use tagwire_core::{Protocol, Span};

use super::builder::{Exchange, FrameBuilder};
use super::em_pulses::{Pulses, Word, word};
use super::gaps::GapSequence;
use crate::bits::parity;
use crate::em_word;

const START: &str = "00";

/// The start and the command byte, which tell how long the command is.
const CODE_BITS: usize = START.len() + 8;

/// Cycles of idle field needed around a command that has no other evidence, such as a reply.
const ISOLATION: usize = 1500;

#[derive(Clone, Copy)]
enum Command {
    Login(Word),
    ChangePassword(Word),
    /// The second half of a change of password, which has no command byte.
    NewPassword(Word),
    WriteWord(Byte, Word),
    SelectiveRead(Word),
    Reset,
}

#[derive(Clone, Copy)]
struct Byte {
    value: (u64, Span),
    has_parity: bool,
}

/// Eight bits and their even parity.
fn byte(input: BitInput) -> Parsed<BitInput, Byte> {
    let (rest, (bits, value)) = consumed(terminated(spanned(msb(8)), flag())).parse(input)?;
    Ok((
        rest,
        Byte {
            value,
            has_parity: parity(bits.rest()) == 0,
        },
    ))
}

/// A command, and whether its command byte's parity holds.
fn command(input: BitInput) -> Parsed<BitInput, (bool, Command)> {
    let code = |bits| (pattern(bits), flag());
    let command = alt((
        preceded(code("00000001"), word).map(Command::Login),
        preceded(code("00010001"), word).map(Command::ChangePassword),
        preceded(code("00010010"), (byte, word)).map(|(at, data)| Command::WriteWord(at, data)),
        preceded(code("00001010"), word).map(Command::SelectiveRead),
        value(Command::Reset, code("10000000")),
    ));
    preceded(
        pattern(START),
        (peek(byte).map(|code| code.has_parity), command),
    )
    .parse(input)
}

fn new_password(input: BitInput) -> Parsed<BitInput, (bool, Command)> {
    preceded(
        pattern(START),
        word.map(|word| (true, Command::NewPassword(word))),
    )
    .parse(input)
}

/// The command that starts with `sequence`, given the name of the one shortly before, if any.
pub(super) fn decode(sequence: &GapSequence<'_>, previous: Option<&str>) -> Option<Exchange> {
    let second = sequence.after(sequence.first, 64.0)?;
    let period = second.end - sequence.first.end;
    let clock = [32.0, 64.0]
        .into_iter()
        .find(|clock: &f32| (period / clock - 1.0).abs() < 0.12)?;
    // A gap lasts half a bit at most; a tag's own Manchester code has levels of a whole bit.
    if second.width().max(sequence.first.width()) > 0.65 * clock
        || !sequence.is_idle_before(2 * clock as usize)
    {
        return None;
    }
    let pulses = || {
        Pulses::new(
            sequence,
            second,
            period,
            (period + clock) / 2.0,
            START.len(),
        )
    };
    let second_half =
        (previous == Some("change_password")).then(|| pulses().parse(0, new_password));
    let ((has_parity, parsed), message, last, gap) = second_half
        .flatten()
        .or_else(|| pulses().parse(CODE_BITS, command))?;
    let mut command = FrameBuilder::command(Protocol::Em4x50, "unknown", &message);
    command.check(has_parity, "the command's parity does not hold");
    command.frame.name = put_command(&mut command, parsed);
    command.measure("gap_cycles", gap);
    let is_self_evident = command.is_valid() && message.bits.len() > em_word::BITS;
    (is_self_evident || previous.is_some() || sequence.is_isolated(last, ISOLATION))
        .then(|| Exchange::unanswered(command))
}

/// Adds the command's fields, and gives its name.
fn put_command(builder: &mut FrameBuilder, command: Command) -> &'static str {
    let mut put_password = |password, name| {
        let password = builder.check_em_word(password);
        builder.put_em_password(password);
        name
    };
    match command {
        Command::Login(password) => put_password(password, "login"),
        Command::ChangePassword(old) => put_password(old, "change_password"),
        Command::NewPassword(new) => put_password(new, "new_password"),
        Command::WriteWord(address, data) => {
            let (data, span) = builder.check_em_word(data);
            builder.check(address.has_parity, "the address's parity does not hold");
            builder.put_number("word", address.value);
            builder.put_word(address.value.0 as usize, (data, span));
            // The data sheet's bit 0 is the first on the air.
            builder.put_bit_fields(address.value.0 as usize, (data.reverse_bits(), span));
            "write_word"
        }
        Command::SelectiveRead(range) => {
            let (range, span) = builder.check_em_word(range);
            let [.., last, first] = range.to_be_bytes();
            builder.put_number("first_word", (first.into(), span));
            builder.put_number("last_word", (last.into(), span));
            "selective_read"
        }
        Command::Reset => "reset",
    }
}
