//! The readings of a TI Series 2000 reader in ASCII, and of the Allflex readers that follow it.
//!
//! A line has no checksum, so only one that has exactly the right number of digits gives an ID.

use nom::bytes::complete::take_while_m_n;
use nom::character::complete::one_of;
use nom::combinator::opt;
use nom::{IResult, Parser};
use tagwire_core::{Code, Field, Frame, Severity, Span, Status, StatusClass, Value};
use tagwire_spec::iso11784;
use tagwire_spec::text::in_radix;

use super::make_detail;

const STX: u8 = 0x02;
const XON: u8 = 0x11;
const XOFF: u8 = 0x13;
/// The bits below a tag's application code.
const SERIAL_BITS: u32 = 52;

const NO_TAG: Status = Status {
    code: -1,
    meaning: "no tag",
    class: StatusClass::NoTag,
};
const INVALID: Status = Status {
    code: -2,
    meaning: "the tag's answer did not pass the reader's checks",
    class: StatusClass::Failed,
};

enum Reading {
    /// The mode's letter alone, which is taken to mean that no tag answered.
    Nothing,
    Invalid,
    /// A read-only or a read/write tag, by its `tag_type`.
    Id(&'static str, u64),
    /// A page's number and its data.
    Page(u64, u64),
    Animal(u64),
}

/// The mode's letter, the digits of antenna and status, and then the letter of the tag's type.
fn head(line: &[u8]) -> IResult<&[u8], Option<char>, ()> {
    let digits = take_while_m_n(0, 2, |byte: u8| byte.is_ascii_digit());
    (opt(one_of("XLGB#")), digits, opt(one_of("RWMAI")))
        .map(|(_, _, letter)| letter)
        .parse(line)
}

/// The digits of `words` in groups of these `widths`: a word for each, or one for all.
fn groups<'a, const N: usize>(words: &[&'a [u8]], widths: [usize; N]) -> Option<[&'a [u8]; N]> {
    match words {
        [whole] if whole.len() == widths.iter().sum::<usize>() => {
            let mut end = 0;
            Some(widths.map(|width| {
                end += width;
                &whole[end - width..end]
            }))
        }
        _ if words.iter().map(|it| it.len()).eq(widths) => words.try_into().ok(),
        _ => None,
    }
}

/// A tag's 64 bits, in hex or as an application code and a serial number.
fn bits(words: &[&[u8]]) -> Option<u64> {
    if let Some([hex]) = groups(words, [16]) {
        return in_radix(hex, 16);
    }
    let [application, serial] = groups(words, [4, 16])?;
    let (application, serial) = (in_radix(application, 10)?, in_radix(serial, 10)?);
    let fits = application >> (64 - SERIAL_BITS) == 0 && serial >> SERIAL_BITS == 0;
    fits.then_some(application << SERIAL_BITS | serial)
}

/// Country and national number, perhaps after the reserved field and the data-block flag.
fn animal(words: &[&[u8]]) -> Option<u64> {
    let long = || groups(words, [5, 1, 3, 12]).map(|[_, _, country, number]| [country, number]);
    let id = groups(words, [3, 12]).or_else(long)?.concat();
    iso11784::from_id(std::str::from_utf8(&id).ok()?)
}

fn parse(line: &[u8]) -> Option<Reading> {
    let (rest, letter) = head(line).ok()?;
    let words = rest.split(|byte| b" ,;\t".contains(byte));
    let words: Vec<&[u8]> = words.filter(|word| !word.is_empty()).collect();
    Some(match (letter, &words[..]) {
        (None, []) if line.first().is_some_and(|it| !it.is_ascii_digit()) => Reading::Nothing,
        (Some('I'), []) => Reading::Invalid,
        (Some('R'), _) => Reading::Id("read_only", bits(&words)?),
        (Some('W'), _) => Reading::Id("read_write", bits(&words)?),
        (Some('M'), [page, data @ ..]) if page.len() == 2 => {
            Reading::Page(in_radix(page, 10)?, bits(data)?)
        }
        (Some('A'), _) => Reading::Animal(animal(&words)?),
        _ => return None,
    })
}

/// Adds what the line says of a tag.
pub(super) fn read(frame: &mut Frame) {
    let sent = frame.bytes().iter().filter(|it| ![XON, XOFF].contains(it));
    let line: Vec<u8> = sent.copied().collect();
    let line = line.trim_ascii();
    let text = frame.fields.iter().find(|it| it.name == "reading");
    let span = text.map_or(Span::NONE, |it| it.span);
    let field = |name, value| Field::new(name, value, span);
    let number = |name, number: u64| field(name, Value::Number(number as i64));
    let hex = |name, bits: u64| field(name, Value::hex(&bits.to_be_bytes()));
    // A reader that restarts sends a line with nothing but this.
    if line == [STX] {
        return;
    }
    let fields = match parse(line) {
        None => {
            let message =
                "expected a reading, such as `R 0000 0000000130655388`, but got other text";
            return frame.raise(Code::BadLength, Severity::Error, message);
        }
        Some(Reading::Nothing) => return frame.status = Some(NO_TAG),
        Some(Reading::Invalid) => return frame.status = Some(INVALID),
        Some(Reading::Id(tag_type, id)) => vec![
            hex("id", id),
            number("application_code", id >> SERIAL_BITS),
            number("tag_number", id & ((1 << SERIAL_BITS) - 1)),
            Field::detail("tag_type", Value::Word(tag_type), span),
        ],
        // The meaning of the status digit is unconfirmed, so no page counts as the tag's ID.
        Some(Reading::Page(page, data)) => vec![number("page", page), hex("data", data)],
        Some(Reading::Animal(code)) => iso11784::fields(code, span),
    };
    make_detail(frame, "reading");
    frame.fields.extend(fields);
}
