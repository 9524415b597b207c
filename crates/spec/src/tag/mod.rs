//! Tags that send one frame over and over, as `[[tag]]` tables describe them.
//!
//! ```
//! use tagwire_spec::TagId;
//!
//! let id: TagId = "em4100:0400193CBE".parse()?;
//! let format = id.format().unwrap();
//! let bits = format.emit(&id.bytes).unwrap();
//! assert_eq!(format.dissect(&bits, true).unwrap()[0].value, id.value());
//! # Ok::<(), tagwire_spec::TagIdError>(())
//! ```

pub(crate) mod code;
pub(crate) mod field;
pub(crate) mod format;
pub(crate) mod hook;
pub(crate) mod layout;
pub(crate) mod modulation;
pub(crate) mod native;
#[cfg(test)]
mod tests;
pub(crate) mod value;
pub(crate) mod word;

pub use code::{BlockCode, MAX_DISTANCE};
pub use format::{MEASUREMENTS, TagFormat};
pub use hook::{PRINTED_NAMES, printed_numbers};
pub use layout::{Layout, RawField};
pub use modulation::Modulation;
