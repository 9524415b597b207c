//! The EM4x50 downlink. A command starts with two 0s within one of the tag's listen windows.

use std::ops::Range;

use tagwire_core::{Code, Protocol, Value};

use super::config;
use super::em::Pulses;
use super::gaps::{Gap, Train};
use super::message::{Draft, Exchange, word};
use crate::bits::{EM_WORD_BITS, from_em_word, msb_first, parity};

const START_BITS: usize = 2;
/// A byte and its parity.
const BYTE_BITS: usize = 9;
const CODE_END: usize = START_BITS + BYTE_BITS;

const PASSWORD_WORD: u32 = 0;

/// For how long the field must be unbroken around a command that nothing else vouches for.
const ALONE: usize = 1500;

/// The command that starts with `train`, given the name of the one shortly before, if any.
pub(super) fn hear(train: &Train<'_>, previous: Option<&str>) -> Option<Exchange> {
    let second = train.after(train.first, 64.0)?;
    let period = second.end - train.first.end;
    let clock = [32.0, 64.0]
        .into_iter()
        .find(|clock: &f32| (period / clock - 1.0).abs() < 0.12)?;
    // A gap lasts half a bit at most; a tag's own Manchester code has levels of a whole bit.
    if second.width().max(train.first.width()) > 0.65 * clock
        || !train.is_calm_before(2 * clock as usize)
    {
        return None;
    }
    let pulses = || Pulses::new(train, second, period, (period + clock) / 2.0, START_BITS);
    let new_password = (previous == Some("change_password")).then(|| new_password(pulses()));
    let (command, last) = new_password.flatten().or_else(|| command(pulses()))?;
    let is_evident = command.is_sound() && command.plain.len() > EM_WORD_BITS;
    (is_evident || previous.is_some() || train.is_alone(last, ALONE))
        .then(|| Exchange::unanswered(command))
}

fn finish(pulses: Pulses<'_>, name: &'static str, len: usize) -> Option<(Draft, Gap)> {
    let (message, last, gap) = pulses.end(len)?;
    let mut draft = Draft::command(Protocol::Em4x50, name, &message);
    draft.measure("gap_cycles", gap);
    Some((draft, last))
}

/// The second half of a change of password, which has no command byte.
fn new_password(pulses: Pulses<'_>) -> Option<(Draft, Gap)> {
    let (mut draft, last) = finish(pulses, "new_password", START_BITS + EM_WORD_BITS)?;
    put_password(&mut draft);
    Some((draft, last))
}

fn command(mut pulses: Pulses<'_>) -> Option<(Draft, Gap)> {
    pulses.read_to(CODE_END - 1)?;
    let (name, len, put_fields): (_, _, fn(&mut Draft)) =
        match msb_first(&pulses.bits[START_BITS..CODE_END - 1]) {
            0x01 => ("login", EM_WORD_BITS, put_password),
            0x11 => ("change_password", EM_WORD_BITS, put_password),
            0x12 => ("write_word", BYTE_BITS + EM_WORD_BITS, put_write),
            0x0A => ("selective_read", EM_WORD_BITS, put_range),
            0x80 => ("reset", 0, |_| {}),
            _ => return None,
        };
    let (mut draft, last) = finish(pulses, name, CODE_END + len)?;
    draft.check(
        parity(&draft.plain[..CODE_END]) == 0,
        "the command's parity does not hold",
    );
    put_fields(&mut draft);
    // The measurement reads better after what the command says.
    draft.frame.fields.rotate_left(1);
    Some((draft, last))
}

/// The word with which the command ends, and its place.
fn last_word(draft: &mut Draft) -> (u32, Range<usize>) {
    let bits = draft.plain.len() - EM_WORD_BITS..draft.plain.len();
    let word = from_em_word(&draft.plain[bits.clone()]);
    draft.check(word.is_some(), "the word's parity does not hold");
    (word.unwrap_or(0), bits)
}

fn put_password(draft: &mut Draft) {
    let (password, bits) = last_word(draft);
    draft.put_secret("password", word(password), bits);
    if password == 0 {
        draft.warn(Code::FactorySecret, "the password is the factory one");
    }
}

fn put_write(draft: &mut Draft) {
    let (data, bits) = last_word(draft);
    draft.check(
        parity(&draft.plain[CODE_END..bits.start]) == 0,
        "the address's parity does not hold",
    );
    let address = draft.number(CODE_END..CODE_END + 8);
    draft.put_number("word", CODE_END..CODE_END + 8);
    draft.put_data(
        word(data),
        bits.clone(),
        address == PASSWORD_WORD || !draft.is_sound(),
    );
    config::em4x50(draft, address, data, bits);
}

fn put_range(draft: &mut Draft) {
    let (range, bits) = last_word(draft);
    let [.., last, first] = range.to_be_bytes();
    draft.put("first_word", Value::Number(first.into()), bits.clone());
    draft.put("last_word", Value::Number(last.into()), bits);
}
