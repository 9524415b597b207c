//! Tag talks first (TTF): tags that send as soon as they have power.
//!
//! `repeating` decodes every tag that has a description. The others need code of their own.

pub(crate) mod em4x50;
mod frame;
pub(crate) mod pcf793x;
pub(crate) mod raw;
pub(crate) mod repeating;
mod soft_decision;
pub(crate) mod tiris;

use tagwire_spec::iso11784;
use tagwire_spec::tag::MEASUREMENTS;

pub(crate) use frame::{CARRIER, DecodedFrame, add_measurements, nominal_clock, remeasure};

pub(crate) const FRAME_NAMES: &[&str] = &["bits", "block", "id", "page", "word"];

/// The fields of the families that have no description.
#[rustfmt::skip]
const OWN_FIELD_NAMES: [&str; 15] = [
    "alternatives", "ambiguous", "animal_id", "crc", "cycle_bits", "data", "decimal", "extension",
    "first", "id", "layout", "locked", "page", "subcarrier", "tiris_type",
];

/// The names of the fields in these tags' frames; some come more than once.
pub(crate) fn field_names() -> impl Iterator<Item = &'static str> {
    let formats = tagwire_spec::tags().iter().chain(tagwire_spec::cards());
    let described = formats.flat_map(|it| it.field_names());
    let shared = MEASUREMENTS.into_iter().chain(iso11784::PART_NAMES);
    described.chain(shared).chain(OWN_FIELD_NAMES)
}
