//! The doctor on simulated installations, and on conversations made for one point each.

// Clippy's allowance for tests does not reach their helpers.
#![allow(clippy::unwrap_used)]

mod accuracy;
mod alarms;
mod bounds;
mod bus;
mod cuts;
mod memory;
mod no_tag;
mod redaction;
mod report;
mod support;
mod trial;
mod visits;
