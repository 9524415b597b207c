//! Decodes and synthesises the signals of 125/134 kHz RFID tags. This crate does no I/O.
//!
//! A [`Decoder`] takes a waveform block by block and finds channel, clock, modulation, polarity and
//! family by itself. A [`BurstDecoder`] takes bits. [`synth`] makes waveforms.
//!
//! ```
//! use tagwire_air::synth::{Recording, Tag};
//! use tagwire_air::{Decoder, Hints};
//!
//! let tag: Tag = "em4100:0400193CBE".parse()?;
//! let recording = Recording { snr_db: Some(-3.0), ..Recording::default() };
//! let (info, blocks) = recording.of(&[tag])?.into_waveform();
//!
//! let (mut decoder, mut frames) = (Decoder::new(&info, &Hints::default())?, Vec::new());
//! blocks.for_each(|block| decoder.push(&block, &mut frames));
//! decoder.finish(&mut frames);
//! assert_eq!(frames[0].field("id").map(ToString::to_string).as_deref(), Some("0400193CBE"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bits;
mod bursts;
mod channel;
mod decoder;
mod dsp;
mod em_word;
mod field;
mod frontend;
mod hints;
mod repeat_matcher;
mod rtf;
mod search;
pub mod synth;
mod ttf;
pub mod uart;
pub mod wiegand;

pub use bursts::BurstDecoder;
pub use decoder::Decoder;
pub use hints::{Error, Hints, SAMPLE_RATES};
pub use tagwire_spec::tag::Modulation;
pub use ttf::raw::proves_tag;

/// The names of air and Wiegand frames; some come more than once.
pub fn frame_names() -> impl Iterator<Item = &'static str> {
    ttf::FRAME_NAMES
        .iter()
        .chain(rtf::FRAME_NAMES)
        .chain(wiegand::FRAME_NAMES)
        .copied()
}

/// The names of their fields; some come more than once.
pub fn field_names() -> impl Iterator<Item = &'static str> {
    ttf::field_names()
        .chain(rtf::field_names())
        .chain(wiegand::FIELD_NAMES.iter().copied())
        .chain(tagwire_spec::wiegand::field_names())
}
