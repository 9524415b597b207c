//! Decodes and synthesises the signals of 125/134 kHz RFID tags.

#[allow(dead_code)]
mod bits;
pub mod dialogue;
pub mod uart;
