//! Everything that tagwire writes for people and for other programs, except captures.
//!
//! [`frames::Printer`] prints frames as text, a tree, JSON or CSV. The other modules each return a
//! whole document, and open no file.
//!
//! ```
//! let report = tagwire_doctor::Doctor::new().report();
//! assert!(tagwire_export::report::html(&report, "gate.pcapng").contains("gate.pcapng"));
//! ```

pub mod frames;
pub mod junit;
pub mod prometheus;
pub mod protocols;
pub mod report;
pub mod survey;
mod table;
pub mod wireshark;
