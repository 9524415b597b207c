//! The `[[tag]]` table. Its doc comments become the JSON Schema's, so they are written for users.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use tagwire_core::Protocol;

use super::field::{BitTable, bit_fields};
use super::framing::{CrcTable, checksum};
use super::names;
use super::source::{At, Mistake, Source, SpecError, Str};
use crate::tag::code::ChecksumCheck;
use crate::tag::field::{BitOrder, FieldDef, FieldType};
use crate::tag::format::{Example, MEASUREMENTS, TagFormat};
use crate::tag::hook::Hook;
use crate::tag::layout::{Layout, Parity, Rows};
use crate::tag::modulation::Modulation::{
    self, Biphase, DifferentialBiphase, Manchester, Psk1, Psk2,
};

const MIN_BITS: usize = 32;
const MAX_BITS: usize = 256;

/// The longest frame, in carrier cycles, that the demodulator's windows always hold whole.
const MAX_CYCLES: usize = 12_000;

/// With less, one in a few hundred tags of other makers would pass as this format.
const MIN_REDUNDANCY: usize = 16;

/// The modulations in which the demodulator looks for described tags.
const MODULATIONS: [Modulation; 5] = [Manchester, Biphase, DifferentialBiphase, Psk1, Psk2];

/// A family of tags that send one frame over and over.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TagTable {
    /// The name of its protocol, in small letters.
    pub(crate) name: Str,
    /// How it may be sent, the usual way first.
    #[schemars(extend("items" = { "enum": names(&MODULATIONS) }))]
    modulations: At<Vec<Str>>,
    /// The carrier cycles that a bit may take, the usual number first: 64 for RF/64.
    clocks: At<Vec<u32>>,
    /// The carriers that it works on; 125 kHz by default.
    carriers_khz: Option<At<Vec<f64>>>,
    /// True if a sequence terminator of four bit times may follow each Manchester frame.
    #[serde(default)]
    terminator: bool,
    /// How often a frame must be seen to give an ID: 1 or 2. A weak check always needs 2.
    repeats: Option<At<u32>>,
    /// True if the layout is a guess. Its frames then have `layout=unconfirmed`.
    #[serde(default)]
    unconfirmed: bool,
    /// The bits of its frame.
    layout: At<LayoutTable>,
    /// Numbers and flags within the ID, such as `facility` and `card_number`.
    #[serde(default)]
    id_bits: Vec<At<BitTable>>,
    /// Built-in code that adjusts its fields.
    #[schemars(extend("enum" = names(Hook::ALL)))]
    hook: Option<Str>,
    /// Frames of real tags, which `tagwire protocols --check` runs both ways.
    #[serde(default)]
    examples: Vec<At<ExampleTable>>,
}

/// The bits of a frame, in the order of sending.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LayoutTable {
    /// The bits that it starts with, such as `"111111111"`.
    preamble: Option<Str>,
    /// Its fields as `name: type`, one of them `id`. The types are `hex(BITS)`, `uint(BITS)`, `flag`
    /// and `iso11784`. Bits that never change are `fixed(0110)`, without a name.
    fields: At<Vec<Str>>,
    /// Which bit of each field is sent first; the highest by default.
    #[serde(default)]
    bit_order: BitOrder,
    /// The parity bits and stuffing among the fields' bits.
    rows: Option<At<RowsTable>>,
    /// The fields that hold checksums.
    #[serde(default)]
    checks: Vec<At<CheckTable>>,
    /// The bits that it ends with.
    trailer: Option<Str>,
}

/// Cuts the bits of all fields into rows, each of which is followed by further bits.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RowsTable {
    /// How many of the fields' bits a row has.
    bits: usize,
    /// A parity bit after each row.
    parity: Option<Parity>,
    /// Fixed bits after each row and its parity, such as `"1"`.
    stuffing: Option<Str>,
    /// A parity bit for each column, after the last row.
    column_parity: Option<Parity>,
    /// True if the column parities have a parity bit too, like a row.
    #[serde(default)]
    corner_parity: bool,
}

/// A checksum over whole bytes.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CheckTable {
    /// The field that holds it.
    field: Str,
    /// `xor8`, `sum8`, `sum16`, `negated-sum8`, `negated-sum16`, or a CRC's name in the RevEng
    /// catalogue, such as `crc-16/kermit`.
    algorithm: Option<Str>,
    /// A CRC by its parameters, in place of `algorithm`.
    crc: Option<At<CrcTable>>,
    /// The fields that it covers. Their bits make bytes in the order of sending, by `bit_order`.
    over: At<Vec<Str>>,
    /// What the result is XORed with.
    #[serde(default)]
    xor: u32,
}

/// A frame, and what it means.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ExampleTable {
    /// The frame in 0s and 1s, which spaces may part.
    bits: Option<Str>,
    /// The same in hex, with the first bit highest.
    hex: Option<Str>,
    /// Its fields as they are shown. A field of the layout that is left out is 0.
    fields: BTreeMap<String, Str>,
}

/// The bits that `text` gives in this `radix`, which is 2 or 16.
fn bits(text: &At<impl AsRef<str>>, radix: u32) -> Result<Vec<u8>, Mistake> {
    let expected = if radix == 2 {
        "expected 0s and 1s"
    } else {
        "expected hex digits"
    };
    let mut bits = Vec::new();
    for digit in text.value.as_ref().chars().filter(|it| !it.is_whitespace()) {
        let digit = digit
            .to_digit(radix)
            .ok_or_else(|| text.mistake(expected))?;
        bits.extend((0..radix.ilog2()).rev().map(|bit| (digit >> bit & 1) as u8));
    }
    text.require(
        bits.len() <= MAX_BITS,
        format!("a frame has at most {MAX_BITS} bits"),
    )?;
    Ok(bits)
}

fn optional_bits(text: &Option<Str>) -> Result<Vec<u8>, Mistake> {
    text.as_ref().map_or(Ok(Vec::new()), |text| bits(text, 2))
}

/// `name: type`, `name: type(size)` or `fixed(bits)`.
fn field(text: &Str) -> Result<FieldDef, Mistake> {
    let (name, kind) = text.split_once(':').unwrap_or(("", text));
    let call = kind
        .trim()
        .strip_suffix(')')
        .and_then(|it| it.split_once('('));
    let (kind, argument) = call.unwrap_or((kind.trim(), ""));
    let size = |max: usize| {
        let size = argument
            .trim()
            .parse()
            .ok()
            .filter(|size| (1..=max).contains(size));
        size.ok_or_else(|| text.mistake(format!("expected `{kind}(BITS)`, with 1 to {max} bits")))
    };
    if kind == "fixed" {
        let bits = bits(&text.with(argument), 2)?;
        text.require(
            name.is_empty() && !bits.is_empty(),
            "expected `fixed(0110)`, without a name",
        )?;
        return Ok(FieldDef {
            name: "",
            len: bits.len(),
            kind: FieldType::Fixed(bits),
            is_check: false,
        });
    }
    text.require(
        text.contains(':'),
        "expected `name: type`, such as `id: hex(32)`",
    )?;
    let (kind, len) = match kind {
        "hex" => (FieldType::Hex, size(MAX_BITS)?),
        "uint" => (FieldType::Uint, size(63)?),
        "flag" | "iso11784" if call.is_some() => {
            return Err(text.mistake(format!("`{kind}` takes no size")));
        }
        "flag" => (FieldType::Flag, 1),
        "iso11784" => (FieldType::Iso11784, 64),
        _ => {
            return Err(text
                .with(kind)
                .unknown("type", ["hex", "uint", "flag", "iso11784", "fixed"]));
        }
    };
    let name = text.with(name.trim()).field_name()?;
    match (name == "id", &kind) {
        (true, FieldType::Uint | FieldType::Flag) => {
            Err(text.mistake("`id` is `hex` or `iso11784`; `id_bits` gives the numbers in it"))
        }
        (false, FieldType::Iso11784) => Err(text.mistake("only `id` can be `iso11784`")),
        _ => Ok(FieldDef {
            name,
            kind,
            len,
            is_check: false,
        }),
    }
}

impl RowsTable {
    fn compile(table: &At<RowsTable>, len: usize) -> Result<Rows, Mistake> {
        let width = table.bits;
        let fills = width > 0 && len.is_multiple_of(width);
        table.require(
            fills,
            format!("the fields' {len} bits do not make whole rows of {width}"),
        )?;
        let has_both = table.parity.is_some() && table.column_parity.is_some();
        table.require(
            has_both || !table.corner_parity,
            "`corner_parity` needs `parity` and `column_parity`",
        )?;
        Ok(Rows {
            count: len / width,
            width,
            parity: table.parity,
            stuffing: optional_bits(&table.stuffing)?,
            column_parity: table.column_parity,
            corner_parity: table.parity.filter(|_| table.corner_parity),
        })
    }
}

impl CheckTable {
    /// Adds it to `layout`, after the checks before it.
    fn add_to(table: &At<CheckTable>, layout: &mut Layout) -> Result<(), Mistake> {
        let places = |name: &Str| {
            let named = || layout.placed_fields().filter(|it| !it.0.name.is_empty());
            let found = named().find(|it| it.0.name == **name).map(|it| it.1);
            found.ok_or_else(|| name.unknown("field", named().map(|it| it.0.name)))
        };
        let algorithm = checksum(table, &table.algorithm, &table.crc, table.xor)?;
        let (own, width) = (places(&table.field)?, algorithm.bits());
        let has = format!(
            "`{}` has {} bits, and the checksum {width}",
            *table.field,
            own.len()
        );
        table.field.require(own.len() == usize::from(width), has)?;
        let over = table
            .over
            .iter()
            .map(places)
            .collect::<Result<Vec<_>, _>>()?
            .concat();
        let is_bytes = (8..=MAX_BITS).contains(&over.len()) && over.len().is_multiple_of(8);
        table.over.require(
            is_bytes,
            format!(
                "a checksum covers whole bytes, but these fields have {} bits",
                over.len()
            ),
        )?;
        let earlier = layout
            .code
            .checksums
            .iter()
            .flat_map(|it| it.over.iter().chain(&it.places));
        let is_free = *table.field != "id" && !earlier.chain(&over).any(|at| own.contains(at));
        table.field.require(
            is_free,
            "a checksum needs a field of its own, which only later checks may cover",
        )?;
        let (order, xor) = (layout.order, table.xor);
        let check = ChecksumCheck {
            places: order.lowest_first(own),
            over,
            order,
            algorithm,
            xor,
        };
        layout.code.checksums.push(check);
        for field in &mut layout.fields {
            field.is_check |= field.name == *table.field;
        }
        Ok(())
    }
}

impl LayoutTable {
    fn compile(&self) -> Result<Layout, Mistake> {
        let fields = self
            .fields
            .iter()
            .map(field)
            .collect::<Result<Vec<_>, _>>()?;
        let len: usize = fields.iter().map(|field| field.len).sum();
        let fits = |len: usize| {
            let message = format!("a frame has 1 to {MAX_BITS} bits, but this one has {len}");
            self.fields.require((1..=MAX_BITS).contains(&len), message)
        };
        fits(len)?;
        let rows = match &self.rows {
            Some(rows) => RowsTable::compile(rows, len)?,
            None => Rows {
                count: 1,
                width: len,
                ..Rows::default()
            },
        };
        let (preamble, trailer) = (
            optional_bits(&self.preamble)?,
            optional_bits(&self.trailer)?,
        );
        let mut layout = Layout::new(preamble, fields, self.bit_order, rows, trailer);
        fits(layout.code.length)?;
        self.checks
            .iter()
            .try_for_each(|check| CheckTable::add_to(check, &mut layout))?;
        layout.code.analyse();
        Ok(layout)
    }
}

/// The layout that `text` gives with the keys of a `[tag.layout]` table, for a decoder in Rust.
pub fn tag_layout(text: &str) -> Result<Layout, SpecError> {
    let source = Source::new("a layout", text);
    source
        .parse::<LayoutTable>()?
        .compile()
        .map_err(|it| source.locate(it))
}

impl ExampleTable {
    fn compile(
        table: &At<ExampleTable>,
        source: &Source,
        format: &TagFormat,
    ) -> Result<Example, Mistake> {
        let bits = match (&table.bits, &table.hex) {
            (Some(text), None) => bits(text, 2)?,
            (None, Some(text)) => bits(text, 16)?,
            _ => return Err(table.mistake("expected either `bits` or `hex`")),
        };
        let (len, wanted) = (bits.len(), format.layout.code.length);
        table.require(
            len == wanted,
            format!("this example has {len} bits, and the layout {wanted}"),
        )?;
        table.require(
            table.fields.contains_key("id"),
            "an example's `fields` need the key `id`",
        )?;
        let known = format.field_names();
        let field = |(name, value): (&String, &Str)| {
            Ok((
                value.with(name).one_of("field", &known, |it| it)?,
                value.text()?,
            ))
        };
        let fields = table.fields.iter().map(field).collect::<Result<_, _>>()?;
        Ok(Example {
            bits,
            fields,
            line: source.line_of(table),
        })
    }
}

impl TagTable {
    /// `text` is that of the whole file.
    pub(crate) fn compile(
        &self,
        source: &Source,
        protocol: Protocol,
        text: &'static str,
    ) -> Result<TagFormat, Mistake> {
        let layout = self.layout.compile()?;
        let id = layout.placed_fields().find(|it| it.0.name == "id");
        let (id, places) = id.ok_or_else(|| {
            self.layout
                .fields
                .mistake("a tag needs a field called `id`")
        })?;
        let (id, is_id_checked) = (id.clone(), layout.code.covers(places));
        let (len, redundancy) = (layout.code.length, layout.code.redundancy());
        self.layout.require(
            len >= MIN_BITS,
            format!("a frame has at least {MIN_BITS} bits, but this one has {len}"),
        )?;
        self.layout.require(
            redundancy >= MIN_REDUNDANCY,
            format!(
                "only {redundancy} of its bits are fixed or checks, so other tags would pass for it; \
                 it needs {MIN_REDUNDANCY}: give the bits that never change as `fixed(...)`"
            ),
        )?;
        let modulations = self
            .modulations
            .iter()
            .map(modulation)
            .collect::<Result<Vec<_>, _>>()?;
        self.modulations.require(
            (1..=MODULATIONS.len()).contains(&modulations.len()),
            "expected 1 to 5 modulations",
        )?;
        self.check_clocks(&modulations, len)?;
        if let Some(repeats) = &self.repeats {
            repeats.require(matches!(repeats.value, 1 | 2), "expected 1 or 2")?;
        }
        let mut format = TagFormat {
            protocol,
            modulations,
            clocks: self.clocks.value.clone(),
            carriers: self.carriers()?,
            terminator: self.terminator,
            layout,
            text,
            id_bits: bit_fields(&self.id_bits, id.len.min(64) as u32)?,
            asks_for_repeat: self.repeats.is_some_and(|it| it.value == 2),
            unconfirmed: self.unconfirmed,
            hook: self.hook.as_ref().map(|name| hook(name, &id)).transpose()?,
            id,
            is_id_checked,
            examples: Vec::new(),
        };
        self.check_names(&format)?;
        let examples = self
            .examples
            .iter()
            .map(|it| ExampleTable::compile(it, source, &format));
        format.examples = examples.collect::<Result<_, _>>()?;
        Ok(format)
    }

    fn check_clocks(&self, modulations: &[Modulation], len: usize) -> Result<(), Mistake> {
        let is_psk = modulations.iter().any(|it| matches!(it, Psk1 | Psk2));
        let (slowest, clocks) = (if is_psk { 64 } else { 128 }, &self.clocks);
        let fits =
            (1..=8).contains(&clocks.len()) && clocks.iter().all(|it| (16..=slowest).contains(it));
        clocks.require(
            fits,
            format!("expected 1 to 8 clocks, each from 16 to {slowest}"),
        )?;
        let cycles = len * clocks.iter().copied().max().unwrap_or(0) as usize;
        clocks.require(
            cycles <= MAX_CYCLES,
            format!(
                "a frame lasts at most {MAX_CYCLES} carrier cycles, but this one lasts {cycles}"
            ),
        )
    }

    fn carriers(&self) -> Result<Vec<f64>, Mistake> {
        let Some(carriers) = &self.carriers_khz else {
            return Ok(vec![125e3]);
        };
        let fits = (1..=4).contains(&carriers.len())
            && carriers.iter().all(|it| (110.0..=140.0).contains(it));
        carriers.require(fits, "expected 1 to 4 carriers, each from 110 to 140 kHz")?;
        Ok(carriers.iter().map(|khz| (khz * 1e3).round()).collect())
    }

    /// A name may occur only once in a frame.
    fn check_names(&self, format: &TagFormat) -> Result<(), Mistake> {
        let mut names = format.field_names();
        names.extend(MEASUREMENTS);
        names.sort_unstable();
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(self
                .layout
                .fields
                .mistake(format!("its frames have a field `{}` already", pair[0]))),
            None => Ok(()),
        }
    }
}

fn modulation(name: &Str) -> Result<Modulation, Mistake> {
    let is_other = Modulation::from_name(name).is_some_and(|it| !MODULATIONS.contains(&it));
    name.require(
        !is_other,
        format!(
            "a tag in {} cannot be described; it shows as `raw` bits",
            name.value
        ),
    )?;
    name.one_of("modulation", &MODULATIONS, Modulation::name)
}

fn hook(name: &Str, id: &FieldDef) -> Result<Hook, Mistake> {
    let hook = name.one_of("hook", Hook::ALL, Hook::name)?;
    let (fits, needs) = match hook {
        Hook::PrintedNumbers => (id.kind == FieldType::Hex && id.len == 40, "hex(40)"),
        Hook::OptionalExtension => (id.kind == FieldType::Iso11784, "iso11784"),
    };
    name.require(fits, format!("this hook needs `id: {needs}`"))?;
    Ok(hook)
}
