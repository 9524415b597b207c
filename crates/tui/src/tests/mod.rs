//! The monitor from keys to screen, on ratatui's test backend.

mod behaviour;
mod measuring;
mod meter;
mod robustness;
mod screens;
pub(crate) mod support;
