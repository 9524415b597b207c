//! The EM4x50 downlink. A command starts with two 0s within one of the tag's listen windows.

use std::ops::Range;

use tagwire_core::{Code, Protocol, Value};

use super::config;
use super::em_pulses::Pulses;
use super::gaps::{Gap, GapSequence};
use super::message::{Exchange, FrameBuilder, word};
use crate::bits::{msb_first, parity};
use crate::em_word;

const START_BITS: usize = 2;
/// A byte and its parity.
const BYTE_BITS: usize = 9;
const CODE_END: usize = START_BITS + BYTE_BITS;

const PASSWORD_WORD: u32 = 0;

/// Cycles of idle field needed around a command that has no other evidence, such as a reply.
const ISOLATION: usize = 1500;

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
    let pulses = || Pulses::new(sequence, second, period, (period + clock) / 2.0, START_BITS);
    let new_password = (previous == Some("change_password")).then(|| new_password(pulses()));
    let (command, last) = new_password.flatten().or_else(|| command(pulses()))?;
    let is_self_evident = command.is_valid() && command.plain.len() > em_word::BITS;
    (is_self_evident || previous.is_some() || sequence.is_isolated(last, ISOLATION))
        .then(|| Exchange::unanswered(command))
}

fn finish(pulses: Pulses<'_>, name: &'static str, len: usize) -> Option<(FrameBuilder, Gap)> {
    let (message, last, gap) = pulses.end(len)?;
    let mut builder = FrameBuilder::command(Protocol::Em4x50, name, &message);
    builder.measure("gap_cycles", gap);
    Some((builder, last))
}

/// The second half of a change of password, which has no command byte.
fn new_password(pulses: Pulses<'_>) -> Option<(FrameBuilder, Gap)> {
    let (mut builder, last) = finish(pulses, "new_password", START_BITS + em_word::BITS)?;
    put_password(&mut builder);
    Some((builder, last))
}

fn command(mut pulses: Pulses<'_>) -> Option<(FrameBuilder, Gap)> {
    pulses.read_to(CODE_END - 1)?;
    let (name, len, put_fields): (_, _, fn(&mut FrameBuilder)) =
        match msb_first(&pulses.bits[START_BITS..CODE_END - 1]) {
            0x01 => ("login", em_word::BITS, put_password),
            0x11 => ("change_password", em_word::BITS, put_password),
            0x12 => ("write_word", BYTE_BITS + em_word::BITS, put_write),
            0x0A => ("selective_read", em_word::BITS, put_range),
            0x80 => ("reset", 0, |_| {}),
            _ => return None,
        };
    let (mut builder, last) = finish(pulses, name, CODE_END + len)?;
    builder.check(
        parity(&builder.plain[..CODE_END]) == 0,
        "the command's parity does not hold",
    );
    put_fields(&mut builder);
    // The measurement reads better after what the command says.
    builder.frame.fields.rotate_left(1);
    Some((builder, last))
}

/// The word with which the command ends, and its place.
fn last_word(builder: &mut FrameBuilder) -> (u32, Range<usize>) {
    let bits = builder.plain.len() - em_word::BITS..builder.plain.len();
    let word = em_word::parse(tagwire_core::parse::BitInput::new(
        &builder.plain[bits.clone()],
    ))
    .map(|it| it.0);
    builder.check(word.is_some(), "the word's parity does not hold");
    (word.unwrap_or(0), bits)
}

fn put_password(builder: &mut FrameBuilder) {
    let (password, bits) = last_word(builder);
    builder.put_secret("password", word(password), bits);
    if password == 0 {
        builder.warn(Code::FactorySecret, "the password is the factory one");
    }
}

fn put_write(builder: &mut FrameBuilder) {
    let (data, bits) = last_word(builder);
    builder.check(
        parity(&builder.plain[CODE_END..bits.start]) == 0,
        "the address's parity does not hold",
    );
    let address = builder.number(CODE_END..CODE_END + 8);
    builder.put_number("word", CODE_END..CODE_END + 8);
    builder.put_data(
        word(data),
        bits.clone(),
        address == PASSWORD_WORD || !builder.is_valid(),
    );
    config::em4x50(builder, address, data, bits);
}

fn put_range(builder: &mut FrameBuilder) {
    let (range, bits) = last_word(builder);
    let [.., last, first] = range.to_be_bytes();
    builder.put("first_word", Value::Number(first.into()), bits.clone());
    builder.put("last_word", Value::Number(last.into()), bits);
}
