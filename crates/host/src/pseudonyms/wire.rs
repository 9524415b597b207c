//! Rewrites the bytes of one frame: a packet, a line of text, or a card report.

use std::ops::Range;

use tagwire_core::text::{hex, parse_hex};
use tagwire_core::{Bytes, Code, Field, Frame, Marks, Protocol, Role, Span, Value, Wire};
use tagwire_spec::wiegand::{self, Word};
use tagwire_spec::{Framing, FramingHook, PacketFraming, names};

use super::table::{Table, bits_of};
use super::{ID_FIELDS, forms};
use crate::osdp;

/// Fewer bytes than this, or their hex digits, give no tag away.
const ID_BYTES: usize = 3;

/// See [`super::Pseudonyms::rewrite`].
pub(super) fn rewrite(table: &Table, frame: &mut Frame) -> bool {
    let framing = tagwire_spec::reader(frame.protocol).map(|it| &it.framing);
    let mut wire = Bytes::from_slice(frame.bytes());
    let doubtful = match framing {
        Some(Framing::Line(_)) => line(table, frame, &mut wire),
        Some(Framing::Packet(framing)) if !is_understood(frame) => body(framing, frame),
        Some(Framing::Packet(framing)) if framing.hook == Some(FramingHook::Osdp) => {
            card_report(table, frame, &mut wire)
        }
        Some(Framing::Packet(framing)) => packet(table, framing, frame, &mut wire),
        None if frame.protocol == Protocol::Generic || wire.len() >= ID_BYTES => {
            marks(Some(0..wire.len()))
        }
        None => Marks::default(),
    };
    // An escape may have come or gone.
    let growth = wire.len() as i32 - frame.bytes().len() as i32;
    if growth != 0 {
        resize(frame, growth);
    }
    frame.wire = Wire::Bytes(wire);
    if !doubtful.is_empty() {
        doubtful.ranges().for_each(|it| frame.secret.mark(it));
        crate::redact(frame);
    }
    doubtful.is_empty()
}

fn marks(ranges: impl IntoIterator<Item = Range<usize>>) -> Marks {
    let mut marks = Marks::default();
    ranges.into_iter().for_each(|it| marks.mark(it));
    marks
}

/// Whether its fields say where its IDs are.
fn is_understood(frame: &Frame) -> bool {
    let is_unexplained = frame.name == names::ORPHAN || frame.has(Code::UnknownCommand);
    !frame.is_damaged() && !is_unexplained && frame.role != Role::Unframed
}

/// All but the envelope of a packet that is not understood, if an ID fits there.
fn body(framing: &PacketFraming, frame: &Frame) -> Marks {
    let (len, formats) = (frame.bytes().len(), || framing.formats.iter());
    let least = |size: fn(&_) -> usize| formats().map(size).min().unwrap_or(0);
    let body = match frame.role {
        Role::Unframed => 0..len,
        _ => least(|it| it.head)..len.saturating_sub(least(|it| it.end.len())),
    };
    let overhead = least(|it| it.tail - it.end.len());
    marks((body.len() >= ID_BYTES + overhead).then_some(body))
}

/// Keeps the pieces, and the marks behind the change, in step with the frame's new length.
fn resize(frame: &mut Frame, growth: i32) {
    let len = frame.bytes().len().saturating_add_signed(growth as isize);
    let mut left = len as u32;
    let count = frame.pieces.len();
    for (index, piece) in frame.pieces.iter_mut().enumerate() {
        piece.len = if index + 1 == count {
            left
        } else {
            piece.len.min(left)
        };
        left -= piece.len;
    }
    for all in [&mut frame.secret, &mut frame.blanks] {
        let reach = growth.unsigned_abs() as usize;
        let widen = |it: Range<usize>| it.start.saturating_sub(reach)..len.min(it.end + reach);
        *all = marks(all.ranges().map(widen));
    }
}

/// Replaces the IDs in `data`, of whose bytes `starts` gives the places on the wire. Returns the IDs that are left.
fn replace_fields<'a>(
    table: &Table,
    frame: &'a Frame,
    data: &mut [u8],
    starts: &[usize],
) -> Vec<&'a Field> {
    let place = |span: Span| {
        let wire = span.byte_range();
        starts.partition_point(|it| *it < wire.start)..starts.partition_point(|it| *it < wire.end)
    };
    let is_id = |field: &&Field| ID_FIELDS.contains(&field.name);
    let may_hold_id = |it: &&Field| is_id(it) || it.value.as_bytes().is_some() && !it.secret;
    let mut places = Vec::from_iter(
        frame
            .fields
            .iter()
            .filter(may_hold_id)
            .map(|it| place(it.span)),
    );
    places.sort_by_key(|it| (it.start, usize::MAX - it.end));
    // A stand-in must not be taken for an ID in its turn.
    places.dedup_by(|later, earlier| later.start < earlier.end);
    let original = data.to_vec();
    for place in places {
        forms::replace(table, data, place);
    }
    let has_stand_in = |it: &&Field| table.text(&it.value.to_string()).is_some();
    let is_left = |it: &&Field| data[place(it.span)] == original[place(it.span)];
    let ids = frame.fields.iter().filter(is_id);
    ids.filter(has_stand_in).filter(is_left).collect()
}

fn packet(table: &Table, framing: &PacketFraming, frame: &Frame, wire: &mut Bytes) -> Marks {
    let Some(envelope) = framing.parse_either(frame.bytes(), frame.recorded_as) else {
        return body(framing, frame);
    };
    let (format, mut data) = (envelope.format, envelope.data().to_vec());
    let start = |index| {
        envelope
            .on_wire(Span::bytes(format.head + index, 1))
            .byte_range()
            .start
    };
    let starts = Vec::from_iter((0..data.len()).map(start));
    let left = replace_fields(table, frame, &mut data, &starts);
    if data == envelope.data() {
        return marks(left.iter().map(|it| it.span.byte_range()));
    }
    let mode = envelope.valid_modes().trailing_zeros() as usize;
    match format
        .emit(envelope.header, &data, mode)
        .filter(|_| left.is_empty())
    {
        Some(mut rewritten) => {
            // Some readers have more than one end marker.
            if let (Some(last), false) = (rewritten.last_mut(), format.end.is_empty()) {
                *last = wire[wire.len() - 1];
            }
            *wire = rewritten;
            Marks::default()
        }
        None => body(framing, frame),
    }
}

/// Each word of hex digits in a line, without its `0x`.
fn hex_words(line: &[u8]) -> Vec<Range<usize>> {
    let mut start = 0;
    let digits = |word: &[u8]| {
        let place = start..start + word.len();
        start = place.end + 1;
        let prefix = 2 * usize::from(matches!(word, [b'0', b'x' | b'X', _, ..]));
        let is_hex = !word.is_empty() && word[prefix..].iter().all(u8::is_ascii_hexdigit);
        is_hex.then(|| place.start + prefix..place.end)
    };
    line.split(|it| !it.is_ascii_alphanumeric())
        .filter_map(digits)
        .collect()
}

fn line(table: &Table, frame: &Frame, wire: &mut Bytes) -> Marks {
    if !is_understood(frame) {
        let mut start = 0;
        let runs = frame
            .bytes()
            .split(|it| !it.is_ascii_hexdigit())
            .map(|run| {
                start += run.len() + 1;
                start - run.len() - 1..start - 1
            });
        return marks(runs.filter(|it| it.len() >= 2 * ID_BYTES));
    }
    let words = hex_words(frame.bytes())
        .into_iter()
        .filter(|it| it.len().is_multiple_of(2));
    let starts = Vec::from_iter(words.flat_map(|it| it.step_by(2)));
    let byte = |start: &usize| parse_hex(std::str::from_utf8(&wire[*start..start + 2]).ok()?);
    let original = Vec::from_iter(starts.iter().filter_map(byte).flatten());
    let mut data = original.clone();
    let mut left = replace_fields(table, frame, &mut data, &starts);
    // An echo repeats its request, and has no fields to say where the ID is.
    if matches!(frame.role, Role::Echo | Role::Loopback) {
        forms::replace(table, &mut data, 0..original.len());
    }
    let is_lower = frame.bytes().iter().any(|it| (b'a'..=b'f').contains(it))
        && !frame.bytes().iter().any(|it| (b'A'..=b'F').contains(it));
    let changes = starts.iter().zip(data).zip(&original);
    for ((start, byte), _) in changes.filter(|((_, new), old)| new != *old) {
        let digits = &mut wire[*start..start + 2];
        digits.copy_from_slice(hex(&[byte]).as_bytes());
        if is_lower {
            digits.make_ascii_lowercase();
        }
    }
    left.retain(|id| replace_decimal(table, id, wire).is_none());
    marks(left.iter().map(|it| it.span.byte_range()))
}

/// Replaces an ID that a line gives in decimal, whatever stands between its digits.
fn replace_decimal(table: &Table, id: &Field, wire: &mut [u8]) -> Option<()> {
    /// TI parts a tag's 64 bits into an application code and a serial number of this many.
    const SERIAL_BITS: u32 = 52;
    let decimal = |text: &str| match &id.value {
        Value::Hex(bytes) if bytes.len() == 8 => {
            let bits = u64::from_str_radix(text, 16).ok()?;
            Some(format!(
                "{:04}{:016}",
                bits >> SERIAL_BITS,
                bits % (1 << SERIAL_BITS)
            ))
        }
        Value::Text(_) => Some(text.to_owned()),
        _ => None,
    };
    let text = id.value.to_string();
    let (old, new) = (decimal(&text)?, decimal(table.text(&text)?)?);
    let places = Vec::from_iter(id.span.byte_range().filter(|at| wire[*at].is_ascii_digit()));
    let places = &places[places.len().checked_sub(old.len())?..];
    places
        .iter()
        .map(|at| wire[*at])
        .eq(old.bytes())
        .then_some(())?;
    places
        .iter()
        .zip(new.bytes())
        .for_each(|(at, digit)| wire[*at] = digit);
    Some(())
}

/// A card in a secure session cannot be replaced without the session's keys, nor one that is text.
fn card_report(table: &Table, frame: &Frame, wire: &mut Bytes) -> Marks {
    let is_card =
        |it: &&Field| it.name == "reply_type" && matches!(it.value, Value::Word("raw" | "fmt"));
    let Some(code) = frame.fields.iter().find(is_card) else {
        return Marks::default();
    };
    let stand_in = || {
        let field = frame.fields.iter().find(|it| it.name == "card_data")?;
        let count = usize::try_from(frame.field("bit_count")?.as_number()?).ok()?;
        let bits = wiegand::unpack(field.value.as_bytes()?, count)?;
        let bits = bits_of(table.text(&Word::new(&bits).hex())?, count)?;
        let byte = |bits: &[u8]| {
            bits.iter()
                .zip((0..8).rev())
                .map(|(bit, at)| bit << at)
                .sum::<u8>()
        };
        let bytes = Vec::from_iter(bits.chunks(8).map(byte));
        let place = field.span.byte_range();
        (place.len() == bytes.len()).then_some((place, bytes))
    };
    match stand_in().filter(|_| !osdp::is_secured(frame)) {
        Some((place, bytes)) => {
            wire[place].copy_from_slice(&bytes);
            osdp::reseal(frame, wire);
            Marks::default()
        }
        None => marks(Some(code.span.byte_range().end..wire.len())),
    }
}
