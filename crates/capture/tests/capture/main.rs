//! Tests of the crate through its public interface.
#![allow(clippy::unwrap_used)]

mod native;
mod support;
mod typed_text;
mod waveforms;
