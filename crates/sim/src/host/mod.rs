//! A model host program, played against the simulated readers in virtual time.

mod client;
mod generic;
mod line;
mod plan;

pub(crate) use client::Host;
pub(crate) use generic::{can_do, poll};
pub(crate) use line::Line;
pub(crate) use plan::{Plan, Station};
