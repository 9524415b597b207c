//! Time limits: what is measured, what a user allows, and where a conversation breaks that.

mod check;
mod limits;
mod measure;

pub(crate) use check::TimeCheck;
pub use limits::{Limits, MaxLatency, Tolerance};
pub(crate) use measure::{Measure, Stopwatch, Timed, merge};
