//! The frames of tags that talk first, and what is measured of their signal.

use std::ops::Range;

use tagwire_core::{Field, Frame, Protocol, Sender, Span, Value, Wire};

use crate::Modulation;
use crate::dsp::quality::Quality;

/// The carrier that clocks are counted in, in hertz.
pub(crate) const CARRIER: f64 = 125e3;

/// The carrier of ISO 11785, in hertz.
pub(crate) const ISO_CARRIER: f64 = 134.2e3;

/// The carrier cycles in a bit that chips can be set to.
const CLOCKS: [u32; 8] = [8, 16, 32, 40, 50, 64, 100, 128];

/// The greatest clock error at which a nominal clock is still recognised.
pub(super) const CLOCK_TOLERANCE: f32 = 0.13;

/// A frame among symbols.
pub(crate) struct DecodedFrame {
    pub(crate) frame: Frame,
    pub(crate) symbols: Range<usize>,
    pub(crate) modulation: Modulation,
}

pub(super) fn tag_frame(
    protocol: Protocol,
    name: &'static str,
    bits: Vec<u8>,
    fields: Vec<Field>,
) -> Frame {
    Frame {
        fields,
        ..Frame::new(protocol, name, Sender::Tag, Wire::Bits(bits))
    }
}

/// A detail field that was measured, and so has no span.
pub(super) fn measurement(name: &'static str, value: Value) -> Field {
    Field::detail(name, value, Span::NONE)
}

/// The low `len` bytes of `number` as data, the highest first.
pub(super) fn hex_of(number: u64, len: usize) -> Value {
    Value::hex(&number.to_be_bytes()[8 - len..])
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

/// By what share bits of `clock` cycles come faster than RF/`nominal` of a `carrier` in hertz.
pub(super) fn clock_error(nominal: u32, carrier: f64, clock: f32) -> f32 {
    nominal as f32 * (CARRIER / carrier) as f32 / clock - 1.0
}

/// The clock that the tag is set to, and by what share its bits come faster than they should.
pub(crate) fn nominal_clock(protocol: Protocol, clock: f32) -> (u32, f32) {
    let (carriers, own_clocks): (&[f64], &[u32]) = match tagwire_spec::tag(protocol) {
        Some(format) => (&format.carriers, &format.clocks),
        None if protocol == Protocol::Tiris => (&[ISO_CARRIER], &[]),
        None => (&[CARRIER], &[]),
    };
    let trials = carriers.iter().flat_map(|&carrier| {
        let trial = move |&nominal| (nominal, clock_error(nominal, carrier, clock));
        CLOCKS.iter().chain(own_clocks).map(trial)
    });
    let nearest = trials.min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    // A Q5 can be set to any even clock.
    let even = (clock / 2.0).round() * 2.0;
    nearest
        .filter(|trial| trial.1.abs() < CLOCK_TOLERANCE)
        .unwrap_or((even as u32, even / clock - 1.0))
}
