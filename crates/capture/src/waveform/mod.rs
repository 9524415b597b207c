//! Files of samples, read in blocks of bounded size, and written.

mod reader;
mod sigrok;
mod table;
mod timeline;
mod vcd;
mod wav;
mod write;

pub(crate) use sigrok::open_zip;
pub(crate) use table::{Layout, open_table};
pub(crate) use vcd::{is_vcd, open_vcd};
pub(crate) use wav::{is_wav, open_wav};
pub use write::{LogicChannel, WaveformFormat};
