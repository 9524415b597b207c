//! The bits of a tag's frame. One [`Layout`] is its parser, its emitter and its block code.

use std::ops::Range;

use nom::Parser;
use nom::bytes::complete::take;
use nom::combinator::verify;
use serde::Deserialize;
use tagwire_core::Span;
use tagwire_core::bitfield::word_of;
use tagwire_core::parse::{BitInput, Parsed};

use super::code::{BlockCode, ParityCheck};
use super::field::{BitOrder, FieldDef, FieldType};
use super::value::pick;

/// The most bits in a frame.
pub(crate) const MAX_BITS: usize = 256;

/// The number of 1s that a parity bit makes, itself included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Parity {
    /// An even number.
    Even,
    /// An odd number.
    Odd,
}

/// How bits are cut into rows, and what is sent between them.
#[derive(Debug)]
pub(crate) struct Rows {
    pub(crate) width: usize,
    pub(crate) start: Vec<u8>,
    pub(crate) parity: Option<Parity>,
    /// How many of a row's last bits its parity covers.
    pub(crate) parity_over: usize,
    pub(crate) is_parity_first: bool,
    pub(crate) stuffing: Vec<u8>,
    pub(crate) column_parity: Option<Parity>,
    /// The parity of the column parities.
    pub(crate) corner_parity: Option<Parity>,
}

/// A frame's bits before their places are known. Each has a number, in the order of making.
#[derive(Default)]
pub(crate) struct LayoutBuilder {
    count: usize,
    fields: Vec<FieldDef>,
    field_bits: Vec<usize>,
    row_parities: Vec<usize>,
    fixed: Vec<(usize, u8)>,
    parities: Vec<ParityCheck>,
}

impl LayoutBuilder {
    fn take(&mut self, len: usize) -> Vec<usize> {
        self.count += len;
        (self.count - len..self.count).collect()
    }

    /// Bits that are always these.
    pub(crate) fn fixed(&mut self, values: &[u8]) -> Vec<usize> {
        let bits = self.take(values.len());
        self.fixed
            .extend(bits.iter().copied().zip(values.iter().copied()));
        bits
    }

    /// The bits of `fields`.
    pub(crate) fn fields(&mut self, fields: Vec<FieldDef>) -> Vec<usize> {
        let mut bits = Vec::new();
        for field in fields {
            bits.extend(match &field.kind {
                FieldType::Fixed(values) => self.fixed(values),
                _ => self.take(field.len),
            });
            self.fields.push(field);
        }
        self.field_bits.extend(&bits);
        bits
    }

    fn parity(&mut self, parity: Option<Parity>, over: Vec<usize>) -> Option<usize> {
        let odd = u8::from(parity? == Parity::Odd);
        let place = self.take(1)[0];
        self.parities.push(ParityCheck { place, over, odd });
        Some(place)
    }

    /// `bits`, which make whole rows, with what is sent among them.
    pub(crate) fn rows(&mut self, bits: &[usize], rows: &Rows) -> Vec<usize> {
        let mut sent = Vec::new();
        for row in bits.chunks(rows.width) {
            let parity = self.parity(rows.parity, row[rows.width - rows.parity_over..].to_vec());
            let trailing = parity.filter(|_| !rows.is_parity_first);
            self.row_parities.extend(trailing);
            sent.extend(self.fixed(&rows.start));
            sent.extend(parity.filter(|_| rows.is_parity_first));
            sent.extend(row.iter().copied().chain(trailing));
            sent.extend(self.fixed(&rows.stuffing));
        }
        let column = |first: usize| bits[first..].iter().step_by(rows.width).copied().collect();
        let columns: Vec<usize> = (0..rows.width)
            .filter_map(|first| self.parity(rows.column_parity, column(first)))
            .collect();
        sent.extend(&columns);
        sent.extend(self.parity(rows.corner_parity, columns));
        sent
    }

    /// The layout in which all the bits are `sent` in this order. Its code has no checksum yet.
    pub(crate) fn finish(mut self, sent: &[usize], order: BitOrder) -> Layout {
        let mut places = vec![0; sent.len()];
        for (place, &bit) in sent.iter().enumerate() {
            places[bit] = place;
        }
        let in_parities = (self.parities.iter_mut())
            .flat_map(|check| check.over.iter_mut().chain([&mut check.place]));
        (self.field_bits.iter_mut().chain(&mut self.row_parities))
            .chain(self.fixed.iter_mut().map(|fixed| &mut fixed.0))
            .chain(in_parities)
            .for_each(|bit| *bit = places[*bit]);
        self.fixed.sort_unstable();
        Layout {
            fields: self.fields,
            order,
            places: self.field_bits,
            row_parities: self.row_parities,
            code: BlockCode {
                length: sent.len(),
                fixed: self.fixed,
                parities: self.parities,
                ..BlockCode::default()
            },
        }
    }
}

/// A frame: its fields, where their bits lie, and its checks.
#[derive(Debug)]
pub struct Layout {
    pub(crate) fields: Vec<FieldDef>,
    pub(crate) order: BitOrder,
    /// The place in the frame of each of the fields' bits.
    pub(crate) places: Vec<usize>,
    /// The places of the parity bits that follow a row.
    row_parities: Vec<usize>,
    /// Its fixed bits and checks.
    pub code: BlockCode,
}

/// One field of a frame that was parsed.
#[derive(Clone, Debug)]
pub struct RawField {
    /// Its value, highest byte first.
    pub bytes: Vec<u8>,
    /// Where each of its bits lies, in the order of sending. A row's parity goes with its last bit.
    spans: Vec<Span>,
    order: BitOrder,
}

impl RawField {
    /// Its value, or the low 64 bits of it.
    pub fn number(&self) -> u64 {
        word_of(&self.bytes)
    }

    /// Where it lies.
    pub fn span(&self) -> Span {
        self.span_of(0..self.spans.len())
    }

    /// Where some bits of its value lie. Bit 0 is the lowest.
    pub fn span_of(&self, bits: Range<usize>) -> Span {
        let sent = match self.order {
            BitOrder::Msb => self.spans.len() - bits.end..self.spans.len() - bits.start,
            BitOrder::Lsb => bits,
        };
        self.spans[sent.start].to(self.spans[sent.end - 1])
    }
}

impl Layout {
    /// Each field, with the places of its bits in the frame.
    pub(crate) fn placed_fields(&self) -> impl Iterator<Item = (&FieldDef, &[usize])> {
        self.fields.iter().scan(&self.places[..], |rest, field| {
            Some((field, rest.split_off(..field.len)?))
        })
    }

    /// Makes details of the fields but the ID that have bits at `places`.
    pub(crate) fn mark_details(&mut self, places: &[usize]) {
        let mut rest = &self.places[..];
        for field in &mut self.fields {
            let own = rest.split_off(..field.len).unwrap_or_default();
            field.is_detail |= field.name != "id" && own.iter().any(|at| places.contains(at));
        }
    }

    /// Parses a frame whose checks all hold. Gives each field but the fixed ones, in order.
    pub fn parse<'a>(&self, input: BitInput<'a>) -> Parsed<BitInput<'a>, Vec<RawField>> {
        let is_valid = |frame: &BitInput| self.code.is_valid(frame.rest());
        let (rest, frame) = verify(take(self.code.length), is_valid).parse(input)?;
        Ok((
            rest,
            self.raw_fields(frame.rest(), frame.span().bit_range().start),
        ))
    }

    /// Each field but the fixed ones of a `frame` that starts at bit `first`.
    pub(crate) fn raw_fields(&self, frame: &[u8], first: usize) -> Vec<RawField> {
        let span = |&at: &usize| {
            let has_parity = self.row_parities.contains(&(at + 1));
            Span::bits(first + at, 1 + usize::from(has_parity))
        };
        let named = self.placed_fields().filter(|it| !it.0.name.is_empty());
        let field = |(_, places): (_, &[usize])| RawField {
            bytes: self.order.bytes(&pick(frame, places)),
            spans: places.iter().map(span).collect(),
            order: self.order,
        };
        named.map(field).collect()
    }

    /// The frame with these values, each highest byte first. Other fields are 0, and checksums are
    /// worked out. `None` if a value is too large for its field.
    pub fn emit(&self, values: &[(&str, &[u8])]) -> Option<Vec<u8>> {
        let mut frame = vec![0; self.code.length];
        for (name, bytes) in values {
            let (_, places) = self
                .placed_fields()
                .find(|(field, _)| field.name == *name)?;
            let mut bits = bytes
                .iter()
                .rev()
                .flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
            for (at, bit) in self.order.lowest_first(places).into_iter().zip(&mut bits) {
                frame[at] = bit;
            }
            bits.all(|bit| bit == 0).then_some(())?;
        }
        self.code.seal(&mut frame).then_some(frame)
    }
}
