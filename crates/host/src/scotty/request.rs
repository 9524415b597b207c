//! The meaning of a line from the host.

use tagwire_core::layout::factory;
use tagwire_core::text::nearest;
use tagwire_core::{Code, Field, Frame, Severity, Value};

use super::line::{self, Token};
use super::table::{Command, Kind, Part};
use super::{ABORTED, COMMANDS, EMPTY_LINE, ESCAPE};
use crate::redact::is_factory;
use crate::risk::{Listed, known_word};
use crate::tag_memory::{Pages, Transfer, raise_factory, raise_irreversible};
use crate::{Risk, Rule, checkpoint};

/// No tag has more words than this, so a greater address is more likely a misplaced password.
const LAST_ADDRESS: u64 = 0xFF;

/// What a line asked, as far as its reply's meaning depends on it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RequestContext {
    pub(super) command: Option<&'static Command>,
    pub(super) address: Option<usize>,
}

/// Names the line and fills in its fields.
pub(super) fn read(frame: &mut Frame) -> RequestContext {
    let bytes = tagwire_core::Bytes::from_slice(frame.bytes());
    let tokens = line::request_tokens(&bytes);
    let Some((mnemonic, arguments)) = tokens.split_first() else {
        frame.name = EMPTY_LINE;
        return RequestContext::default();
    };
    let Some(command) = Command::named(mnemonic.text) else {
        read_unknown(frame, &bytes, &tokens);
        return RequestContext::default();
    };
    frame.name = command.mnemonic;
    if let Err(message) = read_arguments(frame, command, &bytes, arguments) {
        frame.fields.clear();
        let secret = command
            .arguments
            .iter()
            .any(|part| part.is_secret() || part.name == "data");
        line::push_text(frame, "arguments", &bytes, arguments, secret);
        frame.raise(Code::BadLength, Severity::Error, message);
        return RequestContext {
            command: Some(command),
            address: None,
        };
    }
    let address = frame
        .field("page")
        .or(frame.field("address"))
        .or(frame.field("index"))
        .and_then(Value::as_number)
        .map(|address| address as usize);
    raise_risks(frame, command, address, arguments);
    RequestContext {
        command: Some(command),
        address,
    }
}

fn read_unknown(frame: &mut Frame, bytes: &[u8], tokens: &[Token]) {
    frame.name = crate::UNKNOWN;
    let word = std::str::from_utf8(tokens[0].text).ok();
    let word = word.filter(|word| {
        word.len() <= 6
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && !word.bytes().all(|byte| byte.is_ascii_hexdigit())
    });
    let Some(word) = word else {
        line::push_text(
            frame,
            "text",
            bytes,
            tokens,
            tokens.len() > 1 || tokens[0].text.len() > 3,
        );
        return frame.raise(
            Code::UnknownCommand,
            Severity::Warning,
            "expected a mnemonic of the manual, but the line starts with none",
        );
    };
    line::push_text(frame, "text", bytes, &tokens[..1], false);
    line::push_text(frame, "arguments", bytes, &tokens[1..], true);
    let near = nearest(word, COMMANDS.iter().map(|command| command.mnemonic))
        .filter(|near| near.eq_ignore_ascii_case(word));
    let hint = near
        .map(|near| format!("; case matters, and `{near}` is one"))
        .unwrap_or_default();
    frame.raise(
        Code::UnknownCommand,
        Severity::Warning,
        format!("expected a mnemonic of the manual, but got `{word}`{hint}"),
    );
}

/// Hands each of `parts` its share of `tokens`, if their number fits.
pub(super) fn share<'a, 't>(
    parts: &'a [Part],
    mut tokens: &'a [Token<'t>],
) -> Result<impl Iterator<Item = (&'a Part, &'a [Token<'t>])>, String> {
    let least: usize = parts.iter().map(|part| part.tokens().0).sum();
    let most = parts
        .iter()
        .fold(0, |most: usize, part| most.saturating_add(part.tokens().1));
    if !(least..=most).contains(&tokens.len()) {
        let expected = if least == most {
            least.to_string()
        } else {
            format!("{least} to {most}")
        };
        let plural = if expected == "1" { "" } else { "s" };
        return Err(format!(
            "expected {expected} value{plural}, but got {}",
            tokens.len()
        ));
    }
    Ok(parts.iter().map(move |part| {
        let (own, rest) = tokens.split_at(tokens.len().min(part.tokens().1));
        tokens = rest;
        (part, own)
    }))
}

/// The bytes of `tokens`, each a number of the part's width.
pub(super) fn join(
    part: &Part,
    tokens: &[Token],
    parse: impl Fn(&[u8]) -> Option<u64>,
) -> Option<Value> {
    let mut bytes = smallvec::SmallVec::new();
    for token in tokens {
        let number = parse(token.text)?.to_be_bytes();
        let (excess, own) = number.split_at(8 - part.width());
        excess
            .iter()
            .all(|byte| *byte == 0)
            .then(|| bytes.extend_from_slice(own))?;
    }
    Some(Value::Hex(bytes))
}

fn read_arguments(
    frame: &mut Frame,
    command: &Command,
    bytes: &[u8],
    arguments: &[Token],
) -> Result<(), String> {
    for (part, tokens) in share(command.arguments, arguments)? {
        let number = || line::argument(tokens[0].text);
        let most = if matches!(part.name, "page" | "address" | "index") {
            LAST_ADDRESS
        } else {
            u32::MAX.into()
        };
        let value = match part.kind {
            Kind::Text => {
                line::push_text(frame, part.name, bytes, tokens, false);
                continue;
            }
            _ if tokens.is_empty() => continue,
            Kind::Number => number()
                .filter(|number| *number <= most)
                .map(|number| Value::Number(number as i64)),
            Kind::Flag => number().map(|number| Value::Flag(number != 0)),
            _ => join(part, tokens, line::argument),
        };
        let value = value.ok_or_else(|| {
            format!(
                "expected a number that fits `{}`, but got something else",
                part.name
            )
        })?;
        let field = Field::new(part.name, value, line::span(line::place(tokens)));
        if part.is_secret() {
            frame.push_secret(field)
        } else {
            frame.fields.push(field)
        }
    }
    Ok(())
}

fn raise_risks(frame: &mut Frame, command: &Command, address: Option<usize>, arguments: &[Token]) {
    let data = frame
        .field("data")
        .and_then(Value::as_bytes)
        .map(<[u8]>::to_vec);
    if let (Some(family), Some(first), Some(data)) = (command.overwrites, address, data) {
        let words = &arguments[arguments.len() - data.len() / 4..];
        let place = |bytes| line::place_in_words(words, bytes, 2);
        Pages {
            family,
            chip: checkpoint::chip(frame),
            first,
            transfer: Transfer::Write,
            data: &data,
            place: &place,
        }
        .explain(frame);
    }
    if command.mnemonic == "h2ap" {
        let matches =
            frame.field("password").and_then(Value::as_bytes) == Some(&factory::HITAG2_PASSWORD);
        if is_factory(frame, arguments[0].place(), matches) {
            raise_factory(frame, "the password");
        }
    }
    let holds = |rule: &&Rule| {
        rule.certain && known_word(frame, rule.field).is_some_and(|word| rule.when.matches(word))
    };
    let by_rule = command.rules.iter().find(holds).map(|rule| rule.does);
    if let Some(lock) = command.locks.or(by_rule) {
        raise_irreversible(frame, lock);
    }
}

/// What the table says of a request, if it has it.
pub(crate) fn risk(frame: &Frame) -> Option<Listed> {
    if matches!(frame.name, ESCAPE | EMPTY_LINE | ABORTED) {
        return Some(Listed::plain(Risk::Read));
    }
    let command = Command::named(frame.name)?;
    let block = command.arguments.last().map_or(1, |data| data.tokens().1);
    Some(Listed {
        risk: command.risk,
        rules: command.rules,
        writes: command.overwrites.map(|family| (family, block)),
    })
}
