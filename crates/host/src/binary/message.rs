//! The meaning of one valid frame: its fields, its secrets and its risks.

use tagwire_core::layout::factory;
use tagwire_core::{Code, Field, Frame, Protocol, Severity, Span, Value};

use super::envelope::{DATA_START, Envelope};
use super::table::{Command, Effect, Reply, When};
use super::{code, part, status};
use crate::redact::is_factory;
use crate::tag_memory::{Pages, Transfer, raise_factory, raise_irreversible, withdraw_id};
use crate::{Family, animal, checkpoint};

/// What a request asked, as far as its reply's meaning depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct RequestContext {
    pub(super) page: Option<u8>,
    pub(super) crypto: bool,
    /// Which of the reader's secrets.
    pub(super) item: Option<&'static str>,
    /// The chip that it went to, if that is known.
    pub(super) chip: Option<Protocol>,
}

impl RequestContext {
    /// Whether the reply to `command` holds a secret.
    pub(super) fn reveals_secret(self, command: &Command) -> bool {
        let family = command.effect.needs_selected().unwrap_or(Family::Hitag1);
        match self.page.map(usize::from) {
            // A block runs on to the next multiple of four.
            Some(page) if family == Family::Hitag1 && command.name != "read_page" => {
                (page..=page | 3).any(|page| family.is_secret(page))
            }
            Some(page) => family.is_secret(page),
            None => command.may_carry_secret(),
        }
    }
}

/// Fills in a request whose data `command` takes.
pub(super) fn read_request(
    frame: &mut Frame,
    command: &'static Command,
    envelope: Envelope,
) -> RequestContext {
    part::read_all(command.request, envelope.data, DATA_START, frame);
    if frame.fields.is_empty() {
        return RequestContext::default();
    }
    let asked = RequestContext {
        page: frame
            .field("page")
            .and_then(Value::as_number)
            .map(|page| page as u8),
        crypto: frame.field("crypto") == Some(&Value::Flag(true)),
        item: if let Some(Value::Word(item)) = frame.field("item") {
            Some(item)
        } else {
            None
        },
        chip: checkpoint::chip(frame).filter(|_| command.effect.needs_selected().is_some()),
    };
    if let Effect::Write(family) = command.effect {
        explain_pages(frame, family, asked, Transfer::Write);
    }
    match command.name {
        "write_block" => check_count(frame, block_len(asked)),
        "ee_write" => check_count(frame, envelope.data[1].into()),
        "set_prox_trm_time" => push_air_times(frame, envelope.data),
        "ki_write_control" | "ki_write_control2" => check_control(frame),
        "ki_write_control_s" => raise_irreversible(
            frame,
            "writes a control byte, whose cleared bits presumably stay cleared",
        ),
        _ => check_stored_secret(frame, asked),
    }
    mask_checksum(frame);
    asked
}

/// Fills in a reply that has `layout`.
pub(super) fn read_reply(
    frame: &mut Frame,
    command: &Command,
    asked: RequestContext,
    layout: &Reply,
    envelope: Envelope,
) {
    if !layout.has_status() {
        let body = [&[envelope.title], envelope.data].concat();
        part::read_all(layout.parts, &body, DATA_START - 1, frame);
    } else {
        frame.status = Some(status(envelope.title));
        if envelope.data.is_empty() {
            return;
        }
        if envelope.title as i8 != code::OK && layout.when != When::Close {
            // What follows a failure means nothing, and is no ID.
            return read_opaque(frame, envelope, asked.reveals_secret(command));
        }
        part::read_all(layout.parts, envelope.data, DATA_START, frame);
    }
    match command.effect {
        Effect::Read(family) => explain_pages(frame, family, asked, Transfer::Read),
        Effect::ReadInverted => explain_pages(frame, Family::Hitag2, asked, Transfer::ReadInverted),
        Effect::ReadEveryTag => explain_pages(frame, Family::Hitag1, asked, Transfer::Read),
        Effect::PermanentRead => push_animal(frame),
        _ => check_stored_secret(frame, asked),
    }
    if command.name == "read_block" && asked.page.is_some() {
        check_count(frame, block_len(asked));
    }
    if frame.is_damaged()
        || (!layout.has_status() && frame.field("select_failed") == Some(&Value::Flag(true)))
    {
        withdraw_id(frame);
    }
    mask_checksum(frame);
}

/// Gives the data of a frame whose layout is unknown as one field.
pub(super) fn read_opaque(frame: &mut Frame, envelope: Envelope, secret: bool) {
    if envelope.data.is_empty() {
        return;
    }
    let data = Field::new(
        "data",
        Value::hex(envelope.data),
        Span::bytes(DATA_START, envelope.data.len()),
    );
    if secret {
        frame.push_secret(data);
        mask_checksum(frame);
    } else {
        frame.fields.push(data);
    }
}

/// The checksum would give one byte of a secret away.
fn mask_checksum(frame: &mut Frame) {
    let len = frame.bytes().len();
    if !frame.secret.is_empty() {
        frame.secret.mark(len - 1..len);
    }
}

fn data_field(frame: &Frame) -> Option<(tagwire_core::Bytes, Span)> {
    let field = frame.fields.iter().find(|field| field.name == "data")?;
    Some((field.value.as_bytes()?.into(), field.span))
}

fn explain_pages(frame: &mut Frame, family: Family, asked: RequestContext, transfer: Transfer) {
    let Some((data, span)) = data_field(frame) else {
        return;
    };
    let start = span.byte_range().start;
    let place = |bytes: std::ops::Range<usize>| start + bytes.start..start + bytes.end;
    match asked.page.map(usize::from) {
        Some(first) if data.len() >= 4 => Pages {
            family,
            chip: asked.chip,
            first,
            transfer,
            data: &data,
            place: &place,
        }
        .explain(frame),
        Some(first) if !(first..=first | 3).any(|page| family.is_secret(page)) => {}
        _ => {
            frame
                .fields
                .iter_mut()
                .filter(|field| field.name == "data")
                .for_each(|field| field.secret = true);
            frame.secret.mark(span.byte_range());
        }
    }
}

fn block_len(asked: RequestContext) -> usize {
    16 - 4 * usize::from(asked.page.unwrap_or(0) % 4)
}

fn check_count(frame: &mut Frame, expected: usize) {
    let got = data_field(frame).map_or(0, |(data, _)| data.len());
    if got != expected {
        frame.raise(
            Code::BadLength,
            Severity::Error,
            format!("expected {expected} data bytes, but got {got}"),
        );
    }
}

/// Turns timer values back into times, by the formula of manual section 3.7.40.
fn push_air_times(frame: &mut Frame, timers: &[u8]) {
    let micros = |index: usize| (256.0 - f64::from(timers[index])) * 1.2 + 24.0;
    let gap = micros(2);
    for (index, name, time) in [
        (0, "zero_us", micros(0) + gap),
        (1, "one_us", micros(1) + gap),
        (2, "gap_us", gap),
    ] {
        frame.fields.push(Field::new(
            name,
            Value::Number(time as i64),
            Span::bytes(DATA_START + index, 1),
        ));
    }
}

fn check_control(frame: &mut Frame) {
    let is_cleared = |field: &&Field| {
        field.detail && field.value == Value::Flag(field.name == "checks_tag_password")
    };
    let cleared: Vec<&str> = frame
        .fields
        .iter()
        .filter(is_cleared)
        .map(|field| field.name)
        .collect();
    if !cleared.is_empty() {
        raise_irreversible(
            frame,
            &format!(
                "clears the reader's control bits for {}",
                cleared.join(", ")
            ),
        );
    }
}

/// Raises `factory-secret` for a value that is read from the reader or stored in it.
fn check_stored_secret(frame: &mut Frame, asked: RequestContext) {
    let is_stored =
        |field: &&Field| field.secret && matches!(field.name, "secret" | "tag_password");
    let Some(field) = frame.fields.iter().find(is_stored) else {
        return;
    };
    let item = asked.item.unwrap_or(field.name);
    let factory: &[u8] = match item {
        "key_low" | "reader_password" => &factory::HITAG2_PASSWORD,
        "key_high" => &factory::HITAG2_KEY_HIGH,
        "tag_password" => &factory::HITAG2_TAG_PASSWORD,
        _ if item.starts_with("key_") || item.starts_with("logdata_") => &factory::HITAG1_SECRET,
        _ => return,
    };
    let matches = field
        .value
        .as_bytes()
        .is_some_and(|value| value.ends_with(factory));
    if is_factory(frame, field.span.byte_range(), matches) {
        raise_factory(frame, item);
    }
}

/// Public mode B leaves the bits to the host; where they are an FDX-B frame, this reads it.
fn push_animal(frame: &mut Frame) {
    let Some((data, span)) = data_field(frame) else {
        return;
    };
    if let Some(code) = data[..].try_into().ok().and_then(animal::find_in_stream) {
        frame.fields.extend(animal::fields(code, span));
    }
}
