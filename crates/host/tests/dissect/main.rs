//! The dissector from outside: conversations in, frames out.
#![allow(clippy::unwrap_used)]

mod binary;
mod detection;
mod faults;
mod findings;
mod generic;
mod guard;
mod modbus;
mod ordering;
mod osdp;
mod properties;
mod scotty;
mod secrets;
mod support;
mod tables;
