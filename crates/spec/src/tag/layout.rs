//! The bits of a tag's frame. One [`Layout`] is its parser, its emitter and its block code.

use std::ops::Range;

use nom::Parser;
use nom::bytes::complete::{tag, take};
use nom::combinator::{consumed, verify};
use nom::multi::count;
use nom::sequence::{delimited, terminated};
use serde::Deserialize;
use tagwire_core::Span;
use tagwire_core::bitfield::word_of;
use tagwire_core::parse::{BitInput, Parsed, spanned};

use super::code::{BlockCode, ParityCheck};
use super::field::{BitOrder, FieldDef, FieldType};

/// The number of 1s that a parity bit makes, itself included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Parity {
    /// An even number.
    Even,
    /// An odd number.
    Odd,
}

/// How the fields' bits are cut into rows, and what is sent between them.
#[derive(Debug, Default)]
pub(crate) struct Rows {
    pub(crate) count: usize,
    pub(crate) width: usize,
    pub(crate) parity: Option<Parity>,
    pub(crate) stuffing: Vec<u8>,
    pub(crate) column_parity: Option<Parity>,
    /// The parity of the column parities.
    pub(crate) corner_parity: Option<Parity>,
}

/// A frame: a preamble, the fields in rows, the column parities, and a trailer.
#[derive(Debug)]
pub struct Layout {
    preamble: Vec<u8>,
    pub(crate) fields: Vec<FieldDef>,
    pub(crate) order: BitOrder,
    rows: Rows,
    trailer: Vec<u8>,
    /// The place in the frame of each of the fields' bits.
    places: Vec<usize>,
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
    /// A layout whose code has its fixed bits and parities, but no checksum yet.
    pub(crate) fn new(
        preamble: Vec<u8>,
        fields: Vec<FieldDef>,
        order: BitOrder,
        rows: Rows,
        trailer: Vec<u8>,
    ) -> Layout {
        fn append(code: &mut BlockCode, len: usize) -> Vec<usize> {
            code.length += len;
            (code.length - len..code.length).collect()
        }
        let fixed = |code: &mut BlockCode, bits: &[u8]| {
            let places = append(code, bits.len());
            code.fixed.extend(places.into_iter().zip(bits.to_vec()));
        };
        let parity = |code: &mut BlockCode, parity: Option<Parity>, over: Vec<usize>| {
            let odd = u8::from(parity? == Parity::Odd);
            let place = append(code, 1)[0];
            code.parities.push(ParityCheck { place, over, odd });
            Some(place)
        };
        let (mut code, mut places) = (BlockCode::default(), Vec::new());
        fixed(&mut code, &preamble);
        for _ in 0..rows.count {
            let row = append(&mut code, rows.width);
            places.extend(&row);
            parity(&mut code, rows.parity, row);
            fixed(&mut code, &rows.stuffing);
        }
        let column = |first: usize| {
            places[first..]
                .iter()
                .step_by(rows.width)
                .copied()
                .collect()
        };
        let columns = (0..rows.width)
            .filter_map(|first| parity(&mut code, rows.column_parity, column(first)))
            .collect();
        parity(&mut code, rows.corner_parity, columns);
        fixed(&mut code, &trailer);

        let mut layout = Layout {
            preamble,
            fields,
            order,
            rows,
            trailer,
            places,
            code,
        };
        let constants = layout
            .placed_fields()
            .flat_map(|(field, places)| match &field.kind {
                FieldType::Fixed(bits) => places.iter().copied().zip(bits.clone()).collect(),
                _ => Vec::new(),
            });
        let constants: Vec<_> = constants.collect();
        layout.code.fixed.extend(constants);
        layout.code.fixed.sort_unstable();
        layout
    }

    /// Each field, with the places of its bits in the frame.
    pub(crate) fn placed_fields(&self) -> impl Iterator<Item = (&FieldDef, &[usize])> {
        self.fields.iter().scan(&self.places[..], |rest, field| {
            Some((field, rest.split_off(..field.len)?))
        })
    }

    /// Parses a frame whose checks all hold. Gives each field but the fixed ones, in order.
    pub fn parse<'a>(&self, input: BitInput<'a>) -> Parsed<BitInput<'a>, Vec<RawField>> {
        let has = |parity: Option<Parity>| usize::from(parity.is_some());
        let Rows { width, .. } = self.rows;
        let row = (
            count(spanned(take(1_usize)), width),
            spanned(take(has(self.rows.parity))),
        );
        let columns = take(width * has(self.rows.column_parity) + has(self.rows.corner_parity));
        let frame = delimited(
            tag(&self.preamble[..]),
            count(
                terminated(row, tag(&self.rows.stuffing[..])),
                self.rows.count,
            ),
            (columns, tag(&self.trailer[..])),
        );
        let holds = |(frame, _): &(BitInput, _)| self.code.holds(frame.rest());
        let (rest, (_, rows)) = verify(consumed(frame), holds).parse(input)?;

        let (mut data, mut spans) = (Vec::new(), Vec::new());
        for (bits, (_, parity)) in rows {
            for (column, (bit, span)) in (1..).zip(bits) {
                data.extend(bit.rest());
                spans.push(if column == width {
                    span.to(parity)
                } else {
                    span
                });
            }
        }
        let (mut data, mut fields) = (BitInput::new(&data), Vec::new());
        for field in &self.fields {
            let bits;
            (data, bits) = match &field.kind {
                FieldType::Fixed(bits) => tag(&bits[..]).parse(data)?,
                _ => take(field.len).parse(data)?,
            };
            if !field.name.is_empty() {
                fields.push(RawField {
                    bytes: self.order.bytes(bits.rest()),
                    spans: spans[bits.span().bit_range()].to_vec(),
                    order: self.order,
                });
            }
        }
        Ok((rest, fields))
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
        self.code.seal(&mut frame);
        Some(frame)
    }
}
