//! A described tag, which sends one frame over and over.

use tagwire_core::bitfield::{BitField, decode_bitfields};
use tagwire_core::{Field, Protocol, Span, Value};

use super::field::{FieldDef, FieldType};
use super::hook::Hook;
use super::layout::{Layout, RawField};
use super::modulation::Modulation;
use super::value::ValueDef;
use super::word::WordDef;
use crate::{iso11784, wiegand};

/// With less redundancy or a smaller distance than these, a format's check is weak.
const STRONG_REDUNDANCY: usize = 24;
const STRONG_DISTANCE: usize = 3;

/// The fields that the demodulator adds to a tag's frames.
pub const MEASUREMENTS: [&str; 11] = [
    "bit_errors",
    "clipping",
    "clock",
    "clock_error_percent",
    "modulation",
    "nominal_clock",
    "other_id",
    "other_protocol",
    "repeats",
    "snr_db",
    "wrapped",
];

/// A frame, and what it must give.
#[derive(Debug)]
pub(crate) struct Example {
    pub(crate) bits: Vec<u8>,
    pub(crate) fields: Vec<(&'static str, &'static str)>,
    pub(crate) line: usize,
}

/// A family of tags that send one frame over and over.
#[derive(Debug)]
pub struct TagFormat {
    /// Its name.
    pub protocol: Protocol,
    /// What sets it apart from another layout of the same name.
    pub variant: Option<&'static str>,
    /// True for an access card or the like. It is read at its own clocks only, and never made.
    pub is_card: bool,
    /// How it may be sent; the first is the usual way.
    pub modulations: Vec<Modulation>,
    /// The carrier cycles that a bit may take; the first is the usual number.
    pub clocks: Vec<u32>,
    /// The carriers that it works on, in hertz.
    pub carriers: Vec<f64>,
    /// True if a sequence terminator of four bit times may follow each Manchester frame.
    pub terminator: bool,
    /// Its frame.
    pub layout: Layout,
    /// The text of the file that describes it.
    pub text: &'static str,
    /// The field of the layout that is the ID, unless a value or the word is.
    pub(crate) id: Option<FieldDef>,
    pub(crate) values: Vec<ValueDef>,
    pub(crate) word: Option<WordDef>,
    pub(crate) is_id_checked: bool,
    pub(crate) id_bits: &'static [BitField],
    pub(crate) asks_for_repeat: bool,
    pub(crate) unconfirmed: bool,
    pub(crate) hook: Option<Hook>,
    pub(crate) examples: Vec<Example>,
}

impl TagFormat {
    /// The fewest bits in which the frames of two IDs differ, up to [`super::MAX_DISTANCE`].
    pub fn distance(&self) -> usize {
        if self.is_id_checked {
            self.layout.code.distance
        } else {
            1
        }
    }

    /// True if noise, a disturbance or another maker's tag could pass its checks by chance.
    pub fn is_weak(&self) -> bool {
        self.has_little_redundancy() || self.distance() < STRONG_DISTANCE
    }

    /// True if another maker's tag could pass its checks by chance.
    pub fn has_little_redundancy(&self) -> bool {
        self.layout.code.redundancy() < STRONG_REDUNDANCY
    }

    /// True if one frame alone gives no ID.
    pub fn needs_repeat(&self) -> bool {
        self.asks_for_repeat || self.is_weak()
    }

    /// The fields of the frame that `bits` start with, if its checks hold. Fields with bits that
    /// no check covers are left out, unless the caller `trusts_unchecked` bits.
    pub fn dissect(&self, bits: &[u8], trusts_unchecked: bool) -> Option<Vec<Field>> {
        let code = &self.layout.code;
        let mut frame = bits
            .get(..code.length)
            .filter(|it| code.is_valid(it))?
            .to_vec();
        (self.hook).inspect(|hook| hook.unscramble(&mut frame, &self.layout));
        let is_trusted = |places: &[usize]| trusts_unchecked || code.covers(places);
        let (mut fields, mut guesses, mut id) = (Vec::new(), Vec::new(), None);
        if let Some(word) = &self.word {
            is_trusted(&word.all_places()).then_some(())?;
            fields = word.read(&frame, self.protocol.name(), &mut guesses)?;
        }
        let named = self.layout.placed_fields();
        let raw_fields = self.layout.raw_fields(&frame, 0);
        for ((def, places), raw) in named.filter(|it| !it.0.name.is_empty()).zip(&raw_fields) {
            if is_trusted(places) {
                self.push_fields(def, raw, &mut fields);
                id = id.or((def.name == "id").then_some(raw));
            }
        }
        for value in self.values.iter().filter(|it| is_trusted(&it.places)) {
            let field = value.read(&frame, self.layout.order);
            guesses.extend((value.is_guess && field.is_some()).then_some(value.name));
            fields.extend(field);
        }
        let has_id = self.word.is_some() || fields.iter().any(|field| field.name == "id");
        has_id.then_some(())?;
        if self.is_card {
            fields.sort_by_key(|field| (field.name != "id", field.detail));
        }
        if let Some(hook) = self.hook {
            hook.apply(id, &mut fields)?;
        }
        let mut note = |name, value| fields.push(Field::new(name, value, Span::NONE));
        if !guesses.is_empty() {
            note("guessed", Value::text(guesses.join(",")));
        }
        if let Some(variant) = self.variant {
            note("variant", Value::Word(variant));
        }
        if self.unconfirmed {
            note("layout", Value::Word("unconfirmed"));
        }
        Some(fields)
    }

    /// Appends a field of the layout, and its parts.
    fn push_fields(&self, def: &FieldDef, raw: &RawField, fields: &mut Vec<Field>) {
        let number = raw.number();
        if def.kind == FieldType::Iso11784 {
            let hex =
                |name, code: u64| Field::detail(name, Value::hex(&code.to_be_bytes()), raw.span());
            fields.extend(iso11784::all_fields(def.name, number, |bits| {
                raw.span_of(bits)
            }));
            fields.extend([hex("data", number), hex("mirrored", number.reverse_bits())]);
        } else {
            fields.push(Field {
                detail: def.is_detail,
                ..Field::new(def.name, def.value(&raw.bytes), raw.span())
            });
        }
        if def.name == "id" {
            let span = |bits: &BitField| {
                raw.span_of(bits.mask.trailing_zeros() as usize..bits.mask.ilog2() as usize + 1)
            };
            let parts = decode_bitfields(self.id_bits, number, span);
            fields.extend(parts.map(|part| Field {
                detail: false,
                ..part
            }));
        }
    }

    /// The field that names a tag of this kind in `KIND:ID`; `None` if its signal is never made.
    pub(crate) fn made_from(&self) -> Option<&FieldDef> {
        let is_plain = self.variant.is_none() && self.hook != Some(Hook::XorMask);
        self.id.as_ref().filter(|_| is_plain && !self.is_card)
    }

    /// The frame of the tag whose ID has these bytes. `None` if the ID has too many bits, or if
    /// this format is only read.
    pub fn emit(&self, id: &[u8]) -> Option<Vec<u8>> {
        self.layout.emit(&[(self.made_from()?.name, id)])
    }

    /// The names of the fields that its frames can have.
    pub fn field_names(&self) -> Vec<&'static str> {
        let mut names: Vec<_> = self.layout.fields.iter().map(|field| field.name).collect();
        names.retain(|name| !name.is_empty());
        names.extend(self.id_bits.iter().map(|bits| bits.name));
        names.extend(self.values.iter().map(|value| value.name));
        names.extend(self.word.iter().flat_map(|_| wiegand::field_names()));
        if (self.id.as_ref()).is_some_and(|id| id.kind == FieldType::Iso11784) {
            names.extend(iso11784::PART_NAMES.into_iter().chain(["data", "mirrored"]));
        }
        names.extend(self.hook.iter().flat_map(|hook| hook.field_names()));
        let has_guess = self.values.iter().any(|value| value.is_guess);
        names.extend((has_guess && self.word.is_none()).then_some("guessed"));
        names.extend(self.variant.map(|_| "variant"));
        names.extend(self.unconfirmed.then_some("layout"));
        names
    }

    /// The frames of its examples.
    pub fn example_frames(&self) -> impl Iterator<Item = &[u8]> {
        self.examples.iter().map(|example| &example.bits[..])
    }

    /// Runs each example both ways: its bits must give its fields, and unless the format is
    /// only read, its fields its bits.
    /// Gives the line of each example that fails, with what is wrong.
    pub fn check_examples(&self) -> Vec<(usize, String)> {
        let failure = |example: &Example| Some((example.line, self.check(example).err()?));
        self.examples.iter().filter_map(failure).collect()
    }

    /// How many examples its description has.
    pub fn example_count(&self) -> usize {
        self.examples.len()
    }

    fn check_emitting(&self, example: &Example) -> Result<(), String> {
        let mut values = Vec::new();
        for def in &self.layout.fields {
            if let Some((name, text)) = example.fields.iter().find(|it| it.0 == def.name) {
                let bytes = def
                    .bytes(text)
                    .filter(|it| self.layout.emit(&[(name, it)]).is_some());
                let expected = || format!("`{name}` takes {}, but got `{text}`", def.form());
                values.push((*name, bytes.ok_or_else(expected)?));
            }
        }
        let values: Vec<_> = values
            .iter()
            .map(|(name, bytes)| (*name, &bytes[..]))
            .collect();
        let emitted = self.layout.emit(&values).unwrap_or_default();
        if let Some(at) = emitted.iter().zip(&example.bits).position(|(a, b)| a != b) {
            let bits: String = emitted.iter().map(|bit| char::from(b'0' + bit)).collect();
            return Err(format!(
                "its fields make the bits {bits}, which differ from its own at bit {at}"
            ));
        }
        Ok(())
    }

    fn check(&self, example: &Example) -> Result<(), String> {
        if self.made_from().is_some() {
            self.check_emitting(example)?;
        }
        let fields = self
            .dissect(&example.bits, true)
            .ok_or("its bits fail the checks")?;
        example.fields.iter().try_for_each(|(name, text)| {
            match fields.iter().find(|field| field.name == *name) {
                Some(field) if field.value.to_string().eq_ignore_ascii_case(text) => Ok(()),
                Some(field) => Err(format!(
                    "its bits give `{name}` as {}, not {text}",
                    field.value
                )),
                None => Err(format!("its bits give no `{name}`")),
            }
        })
    }
}
