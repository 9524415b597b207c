//! The simulator against the manuals' rules, and the model host against the dissectors.

#![allow(clippy::unwrap_used)]

mod bench;
mod binary;
mod properties;
mod refusals;
mod runs;
mod scenarios;
mod scotty;
