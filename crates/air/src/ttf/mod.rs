//! Tag talks first (TTF): tags that send as soon as they have power. From symbols to frames, and
//! back.

pub(crate) mod em4100;
pub(crate) mod em4x50;
pub(crate) mod fdx_b;
pub(crate) mod pcf793x;
pub(crate) mod raw;
pub(crate) mod repeating;
mod soft_decision;
pub(crate) mod tiris;
pub(crate) mod trovan;

use std::ops::Range;

use tagwire_core::{Field, Frame, Protocol, Sender, Span, Value, Wire};

use crate::Modulation;
use crate::dsp::quality::Quality;

/// The carrier that clocks are counted in, in hertz.
pub(crate) const CARRIER: f64 = 125e3;

/// The carrier of ISO 11785, in hertz.
pub(crate) const ISO_CARRIER: f64 = 134.2e3;

/// The carrier cycles in a bit that chips can be set to.
const CLOCKS: [u8; 8] = [8, 16, 32, 40, 50, 64, 100, 128];

/// The names of the frames of these tags.
pub(crate) const FRAME_NAMES: &[&str] = &["bits", "block", "id", "page", "word"];

/// The names of their fields.
pub(crate) const FIELD_NAMES: &[&str] = &[
    "alternatives",
    "ambiguous",
    "animal",
    "animal_id",
    "bit_errors",
    "clipping",
    "clock",
    "clock_error_percent",
    "country",
    "crc",
    "customer",
    "cycle_bits",
    "data",
    "decimal",
    "decimal_8",
    "decimal_halves",
    "extension",
    "first",
    "id",
    "layout",
    "locked",
    "maker",
    "mirrored",
    "modulation",
    "national_id",
    "nominal_clock",
    "page",
    "repeats",
    "retag_count",
    "snr_db",
    "subcarrier",
    "tiris_type",
    "user_info",
    "wiegand",
    "wrapped",
];

/// A frame among symbols.
pub(crate) struct DecodedFrame {
    pub(crate) frame: Frame,
    pub(crate) symbols: Range<usize>,
    pub(crate) modulation: Modulation,
}

fn tag_frame(protocol: Protocol, name: &'static str, bits: Vec<u8>, fields: Vec<Field>) -> Frame {
    Frame {
        fields,
        ..Frame::new(protocol, name, Sender::Tag, Wire::Bits(bits))
    }
}

/// A detail field that was measured, and so has no span.
fn measurement(name: &'static str, value: Value) -> Field {
    Field::detail(name, value, Span::NONE)
}

/// The low `len` bytes of `number` as data, the highest first.
fn hex_of(number: u64, len: usize) -> Value {
    Value::hex(&number.to_be_bytes()[8 - len..])
}

/// The number that `bytes` make, the first being the highest, if there are `len` of them.
fn number_of(bytes: &[u8], len: usize) -> Option<u64> {
    (bytes.len() == len).then(|| {
        bytes
            .iter()
            .fold(0, |number, &byte| number << 8 | u64::from(byte))
    })
}

/// Adds what was measured of a frame's signal; `clock` counts cycles of [`CARRIER`] in a bit.
pub(crate) fn add_measurements(
    frame: &mut Frame,
    modulation: Modulation,
    clock: f32,
    quality: Quality,
) {
    let (nominal, error) = nominal_clock(frame.protocol, clock);
    let is_raw = frame.protocol == Protocol::Raw;
    let telling = |field: Field| Field {
        detail: !is_raw,
        ..field
    };
    frame.fields.extend([
        telling(measurement("modulation", Value::Word(modulation.name()))),
        telling(measurement("clock", real(clock, 10.0))),
        measurement("nominal_clock", Value::Number(nominal.into())),
        measurement("clock_error_percent", real(error * 100.0, 10.0)),
        Field::new("snr_db", real(quality.snr_db, 10.0), Span::NONE),
    ]);
    frame.fields.extend(
        quality
            .clipping
            .map(|share| measurement("clipping", real(share, 100.0))),
    );
}

/// Updates the measurements in a copy of a frame, for another repeat of it.
pub(crate) fn remeasure(frame: &mut Frame, clock: f32, snr_db: f32) {
    let (nominal, error) = nominal_clock(frame.protocol, clock);
    for field in &mut frame.fields {
        field.value = match field.name {
            "clock" => real(clock, 10.0),
            "nominal_clock" => Value::Number(nominal.into()),
            "clock_error_percent" => real(error * 100.0, 10.0),
            "snr_db" => real(snr_db, 10.0),
            _ => continue,
        };
    }
}

/// `value`, rounded to one of so many `steps` in a unit.
fn real(value: f32, steps: f64) -> Value {
    Value::Real((f64::from(value) * steps).round() / steps + 0.0)
}

/// The clock that the tag is set to, and by what share its bits come faster than they should.
fn nominal_clock(protocol: Protocol, clock: f32) -> (u8, f32) {
    let carriers: &[f64] = match protocol {
        Protocol::FdxB | Protocol::Tiris => &[CARRIER, ISO_CARRIER],
        _ => &[CARRIER],
    };
    let carriers = &carriers[usize::from(protocol == Protocol::Tiris)..];
    let trials = carriers.iter().flat_map(|carrier| {
        CLOCKS.map(|nominal| {
            (
                nominal,
                f32::from(nominal) * (CARRIER / carrier) as f32 / clock - 1.0,
            )
        })
    });
    let nearest = trials.min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    // A Q5 can be set to any even clock.
    let even = (clock / 2.0).round() * 2.0;
    nearest
        .filter(|trial| trial.1.abs() < 0.13)
        .unwrap_or((even as u8, even / clock - 1.0))
}
