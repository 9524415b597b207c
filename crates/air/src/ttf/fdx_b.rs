//! FDX-B (ISO 11784 and 11785): a header, then 13 bytes, each lowest bit first and followed by a 1.

use crc::{CRC_16_KERMIT, Crc};
use tagwire_core::{Field, Protocol, Span, Value};

use super::hex_of;
use super::repeating::Family;
use super::soft_decision::{Code, Word};
use crate::Modulation::DifferentialBiphase;
use crate::bits::{lsb_first, to_lsb_first};

const HEADER: usize = 11;
const NUMBER_BITS: u32 = 38;

/// The bit of the code that says that an extension follows.
pub(super) const HAS_EXTENSION: u64 = 1 << 48;

/// The bit of the code that says that the tag is in an animal.
pub(super) const IS_ANIMAL: u64 = 1 << 63;

pub(super) const FAMILY: Family = Family {
    protocol: Protocol::FdxB,
    code: Code {
        layout:
            b"00000000001cccccccc1cccccccc1cccccccc1cccccccc1cccccccc1cccccccc1cccccccc1cccccccc1\
                  cccccccc1cccccccc1uuuuuuuu1uuuuuuuu1uuuuuuuu1",
        holds: |bits| crc(bytes(bits, 0, 8)) == bytes(bits, 8, 2),
        max_neg_log_likelihood: 12.0,
    },
    modulations: &[DifferentialBiphase],
    needs_repeat: |_| false,
    describe,
};

/// The CRC of a 64-bit code, which half-duplex tags use too.
pub(super) fn crc(code: u64) -> u64 {
    crc_of(&code.to_le_bytes())
}

pub(super) fn crc_of(bytes: &[u8]) -> u64 {
    static KERMIT: Crc<u16> = Crc::<u16>::new(&CRC_16_KERMIT);
    KERMIT.checksum(bytes).into()
}

/// The number in `len` bytes from byte `first`.
fn bytes(bits: &[u8], first: usize, len: usize) -> u64 {
    let byte = |at: usize| lsb_first(&bits[HEADER + 9 * at..][..8]);
    (first..first + len).rfold(0, |number, at| number << 8 | byte(at))
}

/// Where `len` bits of the bytes lie, from their bit `first` on.
fn span(first: usize, len: usize) -> Span {
    let place = |bit: usize| HEADER + bit + bit / 8;
    Span::bits(place(first), place(first + len - 1) + 1 - place(first))
}

fn describe(word: &Word) -> Vec<Field> {
    let code = bytes(&word.bits, 0, 8);
    let mut fields = describe_code(code, "id", span);
    fields.push(Field::detail("data", hex_of(code, 8), span(0, 64)));
    fields.push(Field::detail(
        "mirrored",
        hex_of(code.reverse_bits(), 8),
        span(0, 64),
    ));
    fields.push(Field::detail("crc", hex_of(crc(code), 2), span(64, 16)));
    let extension = bytes(&word.bits, 10, 3);
    if word.is_whole && (code & HAS_EXTENSION != 0 || extension != 0) {
        fields.push(Field::new("extension", hex_of(extension, 3), span(80, 24)));
    }
    fields
}

/// The parts of an ISO 11784 code, with its 15 digits under `name`.
pub(super) fn describe_code(
    code: u64,
    name: &'static str,
    span: fn(usize, usize) -> Span,
) -> Vec<Field> {
    let part = |first: usize, len: usize| code >> first & ((1 << len) - 1);
    let number = |name, first, len| {
        Field::detail(
            name,
            Value::Number(part(first, len) as i64),
            span(first, len),
        )
    };
    let (national, country) = (part(0, 38), part(38, 10));
    vec![
        Field::new(
            name,
            Value::text(format!("{country:03}{national:012}")),
            span(0, 48),
        ),
        // 900 to 998 are makers, and 999 is for tests.
        Field {
            detail: false,
            ..number(if country < 900 { "country" } else { "maker" }, 38, 10)
        },
        number("national_id", 0, 38),
        Field::new("animal", Value::Flag(code & IS_ANIMAL != 0), span(63, 1)),
        number("user_info", 55, 5),
        number("retag_count", 60, 3),
    ]
}

/// The frame of the animal tag with these 15 digits.
pub(crate) fn emit(id: &str) -> Option<Vec<u8>> {
    let is_decimal = id.len() == 15 && id.bytes().all(|digit| digit.is_ascii_digit());
    let (country, national) = is_decimal.then(|| id.split_at(3))?;
    let national = national
        .parse::<u64>()
        .ok()
        .filter(|national| national >> NUMBER_BITS == 0)?;
    let code = IS_ANIMAL | country.parse::<u64>().ok()? << NUMBER_BITS | national;
    let payload = [&code.to_le_bytes()[..], &crc(code).to_le_bytes()[..5]].concat();
    let stuffed = payload
        .into_iter()
        .flat_map(|byte| to_lsb_first(u64::from(byte) | 0x100, 9));
    Some(to_lsb_first(1 << 10, HEADER).chain(stuffed).collect())
}
