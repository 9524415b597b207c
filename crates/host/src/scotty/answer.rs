//! The meaning of a line from the reader.

use tagwire_core::{Code, Field, Frame, Severity, Status, Value};

use super::errors::{Group, HOST_ERRORS, meaning};
use super::line::{self, Token, in_radix};
use super::request::{RequestContext, join, share};
use super::table::{Answer, Command, Effect, Kind, Part};
use crate::tag_memory::{Pages, Transfer, push_config, raise_factory, withdraw_id};
use crate::{Family, animal};

pub(super) const OK: Status = Status {
    class: tagwire_core::StatusClass::Failed,
    code: 0,
    meaning: "ok",
};

/// How a line starts.
enum Opening<'a> {
    /// It has a status and nothing else.
    Final(Status),
    /// `+` and these words.
    Success(line::Tokens<'a>),
    Bare(line::Tokens<'a>),
}

fn opening(bytes: &[u8], group: Group) -> Opening<'_> {
    let body = line::body(bytes).trim_ascii();
    let number = |digits: &[u8]| {
        in_radix(digits.trim_ascii(), 10)
            .and_then(|number| i32::try_from(number).ok())
            .filter(|number| (1..1000).contains(number))
    };
    let unlisted = "a failure that the manual does not list";
    let status = match body {
        b"." => Some(OK),
        b"-" => Some(Status {
            class: tagwire_core::StatusClass::Failed,
            code: -1,
            meaning: group.bare_failure(),
        }),
        [b'-', digits @ ..] => number(digits).map(|code| Status {
            class: tagwire_core::StatusClass::Failed,
            code: -code,
            meaning: meaning(group.failures(), code).unwrap_or(unlisted),
        }),
        _ => body
            .strip_prefix(b"Error:")
            .and_then(number)
            .map(|code| Status {
                class: tagwire_core::StatusClass::Failed,
                code,
                meaning: meaning(HOST_ERRORS, code).unwrap_or(unlisted),
            }),
    };
    match (
        status,
        bytes
            .iter()
            .position(|byte| *byte != b' ')
            .filter(|&at| bytes[at] == b'+'),
    ) {
        (Some(status), _) => Opening::Final(status),
        (None, Some(plus)) => Opening::Success(line::tokens(bytes, plus + 1)),
        (None, None) => Opening::Bare(line::tokens(bytes, 0)),
    }
}

/// Fills in the reply to `asked`.
pub(super) fn read(frame: &mut Frame, asked: RequestContext) {
    let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
    let answer = asked
        .command
        .map_or(Answer::Unspecified, |command| command.answer);
    let (tokens, expected) = match opening(
        &bytes,
        asked.command.map_or(Group::System, |command| command.group),
    ) {
        Opening::Final(status) => return frame.status = Some(status),
        Opening::Success(tokens) => (tokens, true),
        Opening::Bare(tokens) => (
            tokens,
            !matches!(answer, Answer::Outcome(_) | Answer::Nothing),
        ),
    };
    let Some(command) = asked.command else {
        frame.status = Some(OK);
        return line::push_text(frame, "text", &bytes, &tokens, false);
    };
    let read = match expected {
        true => read_results(frame, command, asked.address, &bytes, &tokens),
        false => {
            Err("expected `+`, `-`, `.` or `Error:`, but the line starts with none".to_owned())
        }
    };
    match read {
        Ok(()) => frame.status = Some(OK),
        Err(message) => {
            frame.fields.clear();
            line::push_text(frame, "text", &bytes, &tokens, false);
            frame.raise(Code::BadLength, Severity::Error, message);
        }
    }
    if frame.is_damaged() {
        withdraw_id(frame);
    }
}

fn read_results(
    frame: &mut Frame,
    command: &Command,
    address: Option<usize>,
    bytes: &[u8],
    tokens: &[Token],
) -> Result<(), String> {
    for (part, own) in share(command.answer.parts(), tokens)? {
        if part.kind == Kind::Text {
            line::push_text(frame, part.name, bytes, own, false);
        } else if !own.is_empty() {
            let digits = if matches!(part.kind, Kind::Animal(_)) {
                "16 hex digits".to_owned()
            } else {
                part.in_words()
            };
            read_result(frame, part, own).ok_or_else(|| {
                format!(
                    "expected {digits} for `{}`, but got something else",
                    part.name
                )
            })?;
        }
    }
    match (command.effect, command.mnemonic) {
        (Effect::Read(family), _) => explain_words(frame, family, address, Transfer::Read, tokens),
        (Effect::ReadInverted, _) => explain_words(
            frame,
            Family::Hitag2,
            address,
            Transfer::ReadInverted,
            tokens,
        ),
        // A tag may be set to send all its words, and the manual leaves open which is number 0.
        (_, "qx") if address.is_none_or(|index| index >= 6) => {
            explain_words(frame, Family::Q5, None, Transfer::Read, tokens)
        }
        (_, "h2y") => raise_factory(frame, "the password that the tag accepted"),
        (_, "ro" | "xo") => check_crc(frame, command.group),
        // With no tag there, `hv` prints whatever its receiver idles at.
        (_, "hv")
            if matches!(
                frame.field("id").and_then(Value::as_bytes),
                Some([0, 0, 0, 0] | [0xFF, 0xFF, 0xFF, 0xFF])
            ) =>
        {
            withdraw_id(frame)
        }
        _ if command.group == Group::TirisMultipage => explain_tiris(frame),
        _ => {}
    }
    Ok(())
}

fn read_result(frame: &mut Frame, part: &Part, tokens: &[Token]) -> Option<()> {
    let (text, place) = (tokens[0].text, line::place(tokens));
    let span = line::span(place.clone());
    let number = |radix| in_radix(text, radix).and_then(|number| i64::try_from(number).ok());
    let hex = |digits: &[u8]| in_radix(digits, 16).filter(|_| digits.len() <= 2 * part.width());
    let whole = text.len() == 2 * part.width();
    let value = match part.kind {
        Kind::Number => Value::Number(number(10)?),
        Kind::HexNumber => Value::Number(number(16)?),
        Kind::Flag => Value::Flag(number(10)? != 0),
        Kind::Sign => Value::Flag(matches!(text, b"+" | b"-").then_some(text == b"+")?),
        Kind::TirisType => Value::Word(
            [
                (b"r", "read_only"),
                (b"w", "read_write"),
                (b"m", "multipage"),
            ]
            .iter()
            .find(|(letter, _)| *letter == text)?
            .1,
        ),
        Kind::Id(_) => join(part, tokens, hex).filter(|_| whole)?,
        Kind::Animal(mirrored) => {
            let printed = hex(text).filter(|_| whole)?;
            let orders = if mirrored {
                [printed.reverse_bits(), printed]
            } else {
                [printed, printed.reverse_bits()]
            };
            let code = orders
                .into_iter()
                .find(|code| animal::is_plausible(*code))
                .unwrap_or(orders[0]);
            frame.fields.extend(animal::fields(code, span));
            return Some(());
        }
        Kind::ConfigPage => {
            let page = join(part, tokens, hex)?;
            let page = page.as_bytes()?;
            push_config(frame, Family::Hitag1.layout(None, page), page, place);
            return Some(());
        }
        _ => join(part, tokens, hex)?,
    };
    frame.fields.push(Field::new(part.name, value, span));
    if part.kind == Kind::LoginPage {
        explain_words(frame, Family::Hitag2, Some(3), Transfer::Read, tokens);
    }
    Some(())
}

fn explain_words(
    frame: &mut Frame,
    family: Family,
    address: Option<usize>,
    transfer: Transfer,
    words: &[Token],
) {
    let Some(data) = frame.fields.pop_if(|field| field.name == "data") else {
        return;
    };
    let (Some(first), Some(bytes)) = (address, data.value.as_bytes().map(<[u8]>::to_vec)) else {
        return frame.push_secret(data);
    };
    frame.fields.push(data);
    let place = |bytes| line::place_in_words(words, bytes, 0);
    Pages {
        family,
        chip: crate::checkpoint::chip(frame),
        first,
        transfer,
        data: &bytes,
        place: &place,
    }
    .explain(frame);
}

fn long_data(frame: &Frame) -> Option<(u64, tagwire_core::Span)> {
    let field = frame.fields.iter().find(|field| field.name == "data")?;
    Some((
        u64::from_be_bytes(field.value.as_bytes()?.try_into().ok()?),
        field.span,
    ))
}

/// The reader leaves the CRC of these reads to the host, so the ID is given only if it holds.
fn check_crc(frame: &mut Frame, group: Group) {
    let crc = frame
        .field("crc")
        .and_then(Value::as_bytes)
        .and_then(|crc| crc.try_into().ok())
        .map(u16::from_be_bytes);
    let (Some((data, span)), Some(crc)) = (long_data(frame), crc) else {
        return;
    };
    let orders = [(data, crc), (data.reverse_bits(), crc.reverse_bits())];
    // All zeros pass this CRC, and are what silence reads as.
    let code = orders
        .into_iter()
        .find(|(code, crc)| *code != 0 && animal::crc(*code) == *crc)
        .map(|(code, _)| code);
    frame
        .fields
        .push(Field::new("crc_valid", Value::Flag(code.is_some()), span));
    match (code, group) {
        (Some(code), Group::FdxB) => frame.fields.extend(animal::fields(code, span)),
        (Some(code), _) => {
            frame
                .fields
                .push(Field::new("id", Value::hex(&code.to_be_bytes()), span))
        }
        (None, _) => {}
    }
}

fn explain_tiris(frame: &mut Frame) {
    let (Some((data, span)), Some(address)) = (long_data(frame), frame.fields.last().cloned())
    else {
        return;
    };
    let bits = address.value.as_number().unwrap_or(0);
    let multipage = frame.field("tag_type") == Some(&Value::Word("multipage"));
    if multipage {
        let state = ["unlocked", "programmed", "locked", "reserved"][bits as usize & 3];
        frame.fields.push(Field::detail(
            "page",
            Value::Number(bits >> 2),
            address.span,
        ));
        frame.fields.push(Field::detail(
            "page_state",
            Value::Word(state),
            address.span,
        ));
    }
    if frame.field("crc_valid") == Some(&Value::Flag(true)) && (!multipage || bits >> 2 == 1) {
        frame
            .fields
            .push(Field::new("id", Value::hex(&data.to_be_bytes()), span));
    }
}

/// Fills in a line that no request accounts for, and says whether it reports a tag.
/// `last_read` is the last command that asked for an ID.
pub(super) fn read_unasked(frame: &mut Frame, last_read: Option<&'static Command>) -> bool {
    let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
    let tokens = match opening(&bytes, Group::System) {
        Opening::Final(status) => {
            frame.status = Some(status);
            return false;
        }
        Opening::Success(tokens) => {
            frame.status = Some(OK);
            tokens
        }
        Opening::Bare(tokens) => tokens,
    };
    let long = in_radix(tokens.first().map_or(&[], |token| token.text), 16).unwrap_or(0);
    let is_animal = animal::is_plausible(long) || animal::is_plausible(long.reverse_bits());
    let kind = match (
        &tokens[..],
        last_read.and_then(|command| command.answer.parts().first()),
    ) {
        ([only], _) if only.text.len() == 10 => Some(Kind::Id(5)),
        ([only], Some(part)) if only.text.len() == 2 * part.width() && part.name == "id" => {
            Some(part.kind)
        }
        ([only], _) if only.text.len() == 16 => Some(if is_animal {
            Kind::Animal(true)
        } else {
            Kind::Id(8)
        }),
        _ => None,
    };
    let is_id =
        kind.is_some_and(|kind| read_result(frame, &Part { name: "id", kind }, &tokens).is_some());
    if !is_id {
        line::push_text(frame, "text", &bytes, &tokens, false);
    } else if frame.is_damaged() {
        withdraw_id(frame);
    }
    is_id
}
