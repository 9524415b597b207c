//! Simulated readers, tags, faults and host programs. This crate does no I/O and reads no clock.
//!
//! A [`Scenario`] says which readers there are, when tags come and go, and what goes wrong. A
//! [`Simulator`] plays its readers for a real host. A [`Run`] also plays the host, in virtual time,
//! and gives the records that a sniffer would have made. The protocol's description
//! drives both. Some readers also have a device model, which knows more of them.
//!
//! ```
//! use tagwire_core::Record;
//! use tagwire_sim::Scenario;
//!
//! let scenario = Scenario::parse(
//!     r#"
//!     version = 1
//!     duration = 2
//!
//!     [[tag]]
//!     id = "hitag1:12345678"
//!     from = 0.5
//!
//!     [[fault]]
//!     kind = "slow"
//!     delay = 0.1
//!     "#,
//! )?;
//! let reply = [0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];
//! let is_reply = |record| matches!(record, Record::Chunk(chunk) if chunk.bytes[..] == reply);
//! assert!(scenario.run().any(is_reply));
//! # Ok::<(), tagwire_sim::ScenarioError>(())
//! ```

mod antenna;
mod environment;
mod fault;
mod fields;
mod format;
mod host;
mod identify;
mod message;
mod models;
mod reader;
mod scenario;
mod simulator;
mod tag;
mod waveform;
mod wire;

pub use scenario::{MAX_SCENARIO_BYTES, Overrides, Run, Scenario, ScenarioError};
pub use simulator::Simulator;
pub use tag::TagId;
pub use waveform::{NamedTag, RecordedReader};
