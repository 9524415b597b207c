//! Spells out the tags' configuration words.

use std::ops::Range;

use tagwire_core::layout::{self, BitField, HITAG1_CONFIG, HITAG2_CONFIG, Reading};
use tagwire_core::{Field, Value};

use super::message::{FrameBuilder, span};

/// Adjacent bits of a 32-bit word; unlike a [`BitField`] they may straddle bytes.
struct Setting {
    name: &'static str,
    mask: u32,
    read: fn(u32) -> Value,
}

const fn setting(name: &'static str, mask: u32, read: fn(u32) -> Value) -> Setting {
    Setting { name, mask, read }
}

const fn flag(name: &'static str, bit: u32) -> Setting {
    setting(name, 1 << bit, |bit| Value::Flag(bit == 1))
}

const fn number(name: &'static str, mask: u32) -> Setting {
    setting(name, mask, |number| Value::Number(number.into()))
}

/// The carrier cycles of a bit, given as n for RF/(2n + 2).
const fn divider(mask: u32) -> Setting {
    setting("set_clock", mask, |n| Value::Number(i64::from(2 * n + 2)))
}

/// The carrier cycles of the PSK subcarrier.
const fn subcarrier(mask: u32) -> Setting {
    setting("set_subcarrier", mask, |n| Value::Number(2 << n))
}

fn choice(words: &[&'static str], index: u32) -> Value {
    Value::Word(words.get(index as usize).unwrap_or(&"reserved"))
}

const T55XX_BASIC_CLOCK: Setting = setting("set_clock", 0x001C_0000, |rate| {
    Value::Number([8, 16, 32, 40, 50, 64, 100, 128][rate as usize])
});
const T55XX_EXTENDED_CLOCK: Setting = divider(0x00FC_0000);
const T55XX: &[Setting] = &[
    setting("set_modulation", 0x0001_F000, |code| match code {
        16 => Value::Word("biphase"),
        24 => Value::Word("differential_biphase"),
        _ => choice(
            &[
                "nrz",
                "psk1",
                "psk2",
                "psk3",
                "fsk1",
                "fsk2",
                "fsk1a",
                "fsk2a",
                "manchester",
            ],
            code,
        ),
    }),
    subcarrier(0x0C00),
    flag("answer_on_request", 9),
    number("last_block", 0xE0),
    flag("password_required", 4),
    flag("terminator", 3),
];

const Q5: &[Setting] = &[
    divider(0x0003_F000),
    setting("set_modulation", 0x70, |code| {
        choice(
            &[
                "manchester",
                "psk1",
                "psk2",
                "psk3",
                "fsk1",
                "fsk2",
                "biphase",
                "nrz",
            ],
            code,
        )
    }),
    subcarrier(0x0300),
    flag("inverted", 7),
    number("last_block", 0x0E),
    flag("password_required", 10),
    flag("terminator", 0),
];

const EM4305: &[Setting] = &[
    divider(0x3F),
    setting("set_modulation", 0x03C0, |code| {
        let codes = [
            "nrz",
            "manchester",
            "biphase",
            "miller",
            "psk1",
            "psk2",
            "psk3",
            "reserved",
            "fsk1",
            "fsk2",
        ];
        choice(&codes, code)
    }),
    number("last_word", 0x0003_C000),
    flag("read_needs_login", 18),
    flag("write_needs_login", 20),
    flag("disable_allowed", 23),
    flag("reader_talks_first", 24),
    flag("pigeon_mode", 26),
];

/// Words 1 and 2 of an EM4x50, whose first bit on the air is bit 0.
const EM4X50_PROTECTION: &[Setting] = &[
    number("first_read_protected", 0xFF),
    number("last_read_protected", 0xFF00),
    number("first_write_protected", 0x00FF_0000),
    number("last_write_protected", 0xFF00_0000),
];
const EM4X50_CONTROL: &[Setting] = &[
    number("first_word", 0xFF),
    number("last_word", 0xFF00),
    flag("password_required", 16),
    flag("read_after_write", 17),
];

const HITAG_S: &[BitField] = &[
    BitField::new(
        "memory",
        0x03,
        Reading::Choice(&["32_bits", "256_bits", "2048_bits"]),
    ),
    BitField::set("authentication_required", 7).in_byte(1),
    BitField::set("config_locked", 1).in_byte(1),
    BitField::set("keys_locked", 0).in_byte(1),
];

pub(super) fn field_names() -> impl Iterator<Item = &'static str> {
    let words = [T55XX, Q5, EM4305, EM4X50_PROTECTION, EM4X50_CONTROL]
        .into_iter()
        .flatten();
    let bytes = [HITAG1_CONFIG, HITAG2_CONFIG, HITAG_S]
        .into_iter()
        .flatten();
    words
        .map(|setting| setting.name)
        .chain(bytes.map(|bits| bits.name))
        .chain(["chip"])
}

fn put_word_fields<'a>(
    builder: &mut FrameBuilder,
    settings: impl IntoIterator<Item = &'a Setting>,
    word: u32,
    bits: Range<usize>,
) {
    let field = |setting: &Setting| {
        let value = (setting.read)((word & setting.mask) >> setting.mask.trailing_zeros());
        Field::detail(setting.name, value, span(bits.clone()))
    };
    if builder.is_valid() {
        builder.frame.fields.extend(settings.into_iter().map(field));
    }
}

fn put_byte_fields(builder: &mut FrameBuilder, layout: &[BitField], bytes: &[u8], first: usize) {
    builder.put("config", Value::hex(bytes), first..first + 8 * bytes.len());
    if builder.is_valid() {
        builder
            .frame
            .fields
            .extend(layout::spell_out(layout, bytes, first));
    }
}

pub(super) fn hitag2(builder: &mut FrameBuilder, byte: u8) {
    put_byte_fields(builder, HITAG2_CONFIG, &[byte], 0);
}

/// For the page that starts at bit `first`.
pub(super) fn hitag1(builder: &mut FrameBuilder, first: usize) {
    let page = builder.number(first..first + 32).to_be_bytes();
    put_byte_fields(builder, HITAG1_CONFIG, &page, first);
}

/// For the page that starts at bit `first`, whose last byte is no part of the configuration.
pub(super) fn hitag_s(builder: &mut FrameBuilder, first: usize) {
    let page = builder.number(first..first + 32).to_be_bytes();
    put_byte_fields(builder, HITAG_S, &page[..3], first);
}

/// True if the bits that a T55xx or a Q5 reserves in block 0 are as they should be.
pub(super) fn is_t55xx_word(word: u32) -> bool {
    matches!(word >> 24, 0x00 | 0x60 | 0x90) && (word >> 21 & 7 == 0 || is_extended(word))
}

fn is_extended(word: u32) -> bool {
    matches!(word >> 28, 6 | 9) && word >> 17 & 1 == 1
}

/// The downlink does not name the chip, but a Q5's block 0 starts with 600.
pub(super) fn t55xx(builder: &mut FrameBuilder, word: u32, bits: Range<usize>) {
    let is_q5 = word >> 18 == 0x600 << 2;
    builder.put(
        "chip",
        Value::Word(if is_q5 { "q5" } else { "t55xx" }),
        0..0,
    );
    let clock = if is_extended(word) {
        &T55XX_EXTENDED_CLOCK
    } else {
        &T55XX_BASIC_CLOCK
    };
    match is_q5 {
        true => put_word_fields(builder, Q5, word, bits),
        false => put_word_fields(builder, std::iter::once(clock).chain(T55XX), word, bits),
    }
}

pub(super) fn em4305(builder: &mut FrameBuilder, word: u32, bits: Range<usize>) {
    put_word_fields(builder, EM4305, word, bits);
}

/// For word number `address`, whose first bit on the air is the highest of `word`.
pub(super) fn em4x50(builder: &mut FrameBuilder, address: u32, word: u32, bits: Range<usize>) {
    let settings = match address {
        1 => EM4X50_PROTECTION,
        2 => EM4X50_CONTROL,
        _ => &[],
    };
    put_word_fields(builder, settings, word.reverse_bits(), bits);
}
