//! Whole waveforms through the decoder: made ones, and the real ones in `../shared`.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

mod cards;
mod clicks;
mod corpus;
mod families;
mod published;
mod streams;
mod support;
mod truth;
