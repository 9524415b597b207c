//! The text format: `<seconds> <direction> <hex>`, a chunk a line.

mod line;
mod read;
mod write;

pub(crate) use line::hex_byte;
pub(crate) use read::{has_directed_lines, has_signature, is_bare_hex, open};
pub use write::TextWriter;
