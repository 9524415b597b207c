//! Comparison, snapshots and safety, on captures typed as text.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

mod compare;
mod safety;
mod script;
mod snapshot;
mod support;
