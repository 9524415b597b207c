//! EM4305, EM4205 and EM4x69 commands and their replies.

use std::ops::Range;

use tagwire_core::{Code, Field, Protocol, Span, Value};

use super::coding::{Coding, Format};
use super::config;
use super::demodulator::ReplyDemodulator;
use super::em_pulses::Pulses;
use super::gaps::GapSequence;
use super::message::{Exchange, FrameBuilder, Reply, ReplySource, word};
use crate::bits::{lsb_first, msb_first, parity};
use crate::em_word;

pub(super) const ACCEPTED: [u8; 8] = [0, 0, 0, 0, 1, 0, 1, 0];
pub(super) const REFUSED: [u8; 8] = [0, 0, 0, 0, 0, 0, 0, 1];
const CLOCKS: [f32; 5] = [8.0, 16.0, 32.0, 40.0, 64.0];

/// A start bit, three bits and their parity.
const CODE_BITS: usize = 5;
const ADDRESS_BITS: usize = 7;

const UID_WORD: u64 = 1;
const PASSWORD_WORD: u64 = 2;
const CONFIG_WORD: u64 = 4;

/// A tag answers after about 70 cycles, or after 1200 to 1700 if it has to write.
const QUICK: Range<f32> = 50.0..400.0;
const SLOW: Range<f32> = 50.0..2000.0;

/// Cycles of idle field needed before a command that has no other evidence, such as a reply.
const ISOLATION: usize = 1500;

/// The exchange that starts with `sequence`. `is_expected` says that one came shortly before.
pub(super) fn decode(sequence: &GapSequence<'_>, is_expected: bool) -> Option<Exchange> {
    let second = sequence.after(sequence.first, 40.0)?;
    let zero = second.end - sequence.first.end;
    // The first stop is long enough to be noticed whatever the tag is sending.
    if !(26.0..56.0).contains(&zero) || sequence.first.width() < 1.3 * second.width().max(20.0) {
        return None;
    }
    let mut pulses = Pulses::new(sequence, second, zero, 32.0, 1);
    pulses.read_to(CODE_BITS)?;
    let (name, has_address, has_data) = match msb_first(&pulses.bits[1..CODE_BITS]) {
        0b0011 => ("login", false, true),
        0b0101 => ("write_word", true, true),
        0b1001 => ("read_word", true, false),
        0b1100 => ("protect", false, true),
        0b1010 => ("disable", false, true),
        _ => return None,
    };
    let start = CODE_BITS + if has_address { ADDRESS_BITS } else { 0 };
    let len = start + if has_data { em_word::BITS } else { 0 };
    let (message, last, gap) = pulses.end(len)?;

    let mut command = FrameBuilder::command(Protocol::Em4305, name, &message);
    let address_bits = &message.bits[CODE_BITS..start];
    command.check(
        parity(address_bits) == 0 && !address_bits.iter().skip(4).take(2).any(|&bit| bit == 1),
        "the address's parity does not hold",
    );
    let address = lsb_first(address_bits) & 0xF;
    let data = has_data.then(|| checked_word(&mut command, start));
    if has_address {
        command.put(
            "word",
            Value::Number(address as i64),
            CODE_BITS..CODE_BITS + 4,
        );
    }
    match (name, data) {
        ("login", Some(password)) => put_password(&mut command, password, start..len),
        ("write_word", Some(data)) => put_word(&mut command, address, data, start..len),
        ("protect", Some(data)) => {
            command.put("data", word(data), start..len);
            command.warn(
                Code::IrreversibleWrite,
                "protected words can never be written again",
            );
        }
        _ => {}
    }
    command.measure("gap_cycles", gap);

    let reply = receive(&mut ReplyDemodulator { sequence, last }, name)
        .map(|reply| answer(&command, &reply, address));
    let exchange = Exchange { command, reply };
    let is_self_evident = (has_data && exchange.command.is_valid()) || exchange.has_valid_reply();
    (is_self_evident
        || is_expected
        || (sequence.is_idle_before(ISOLATION) && sequence.is_idle_after(last, 300)))
    .then_some(exchange)
}

/// The word at `start`, which is sent lowest bit first.
fn checked_word(builder: &mut FrameBuilder, start: usize) -> u32 {
    let word =
        em_word::parse(tagwire_core::parse::BitInput::new(&builder.plain[start..])).map(|it| it.0);
    builder.check(word.is_some(), "the word's parity does not hold");
    word.unwrap_or(0).reverse_bits()
}

fn put_password(builder: &mut FrameBuilder, password: u32, bits: Range<usize>) {
    builder.put_secret("password", word(password), bits);
    if password == 0 {
        builder.warn(Code::FactorySecret, "the password is the factory one");
    }
}

fn put_word(builder: &mut FrameBuilder, address: u64, data: u32, bits: Range<usize>) {
    // With a damaged address, any word could be the password.
    builder.put_data(
        word(data),
        bits.clone(),
        address == PASSWORD_WORD || !builder.is_valid(),
    );
    if address == CONFIG_WORD {
        config::em4305(builder, data, bits);
    }
}

fn receive(tag: &mut ReplyDemodulator<'_>, command: &str) -> Option<Reply> {
    let len = if command == "read_word" {
        em_word::BITS
    } else {
        0
    };
    let mut formats = Vec::new();
    for (clock, coding) in CLOCKS
        .into_iter()
        .flat_map(|clock| [(clock, Coding::Manchester), (clock, Coding::Biphase)])
    {
        formats.extend(
            [(&ACCEPTED, len), (&REFUSED, 0)].map(|(header, len)| Format {
                coding,
                clock,
                header,
                len,
            }),
        );
    }
    tag.receive(
        &formats,
        if matches!(command, "write_word" | "protect") {
            SLOW
        } else {
            QUICK
        },
    )
}

fn answer(command: &FrameBuilder, reply: &Reply, address: u64) -> FrameBuilder {
    let mut builder = command.answer(reply);
    let data = (reply.format.len > 0).then(|| checked_word(&mut builder, 0));
    // The header says this, so it holds even if the word is damaged.
    let accepted = Value::Flag(reply.format.header == ACCEPTED);
    let accepted = Field::new("accepted", accepted, Span::NONE);
    builder.frame.fields.push(accepted);
    if let Some(data) = data {
        builder.put("word", Value::Number(address as i64), 0..0);
        put_word(&mut builder, address, data, 0..em_word::BITS);
        if address == UID_WORD && command.is_valid() {
            builder.put("id", word(data), 0..em_word::BITS);
        }
    }
    builder
}
