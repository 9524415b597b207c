//! Dissectors and emitters for the serial protocols of RFID readers.
//!
//! A [`Dissector`] takes a capture's records and gives out frames. It does no I/O and reads no
//! clock. The command tables in [`binary`] and [`scotty`] drive it, and also build frames.
//!
//! ```
//! use tagwire_core::{Chunk, Direction, Record};
//! use tagwire_host::{Dissector, Options};
//!
//! let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
//! let reply = [0x07, 0x00, 0x78, 0x56, 0x34, 0x12, 0x00, 0x0F];
//! dissector.push(&Record::Chunk(Chunk::new(None, Direction::Host, &[0x02, 0x47, 0x45])), &mut frames);
//! dissector.push(&Record::Chunk(Chunk::new(None, Direction::Reader, &reply)), &mut frames);
//! dissector.finish(&mut frames);
//! assert_eq!(frames[1].name, "get_snr");
//! assert_eq!(frames[1].field("id").unwrap().to_string(), "12345678");
//! ```

pub use tagwire_spec::iso11784 as animal;
pub mod binary;
mod catalogue;
mod checkpoint;
mod detect;
mod dissector;
mod emit;
mod engine;
mod errand;
mod meaning;
mod misprints;
mod rdm630;
mod redact;
mod risk;
pub mod scotty;
mod tag_memory;
mod unknown;

pub use binary::new_baud;
pub use catalogue::{
    CommandInfo, FieldInfo, SERIAL_PROTOCOLS, catalogue, field_names, frame_names,
};
pub use checkpoint::checkpoint;
pub use detect::{Detection, evidence};
pub use dissector::{Dissector, Options};
pub use emit::{EmitError, request};
pub use errand::{Errand, errand, says_no_tag};
pub use misprints::{MISPRINTS, Misprint};
pub use rdm630::emit as rdm630_frame;
pub use redact::redact;
pub use risk::{Assessment, Risk, Rule, assess, risk};
pub use tag_memory::{Family, Pattern};

/// The name of the reader's copy of what the host sent.
pub const ECHO: &str = "echo";

/// The name of a reply whose request is not in the capture.
pub const ORPHAN: &str = "reply";

/// The name of a request that no table has.
pub const UNKNOWN: &str = "unknown";
