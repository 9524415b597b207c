//! pcapng and classic pcap.
//!
//! The readers are our own: they borrow each packet from the input's buffer, and they read on
//! past a comment that is not UTF-8 and stop cleanly at a cut, which `pcap-file` does not.

mod classic;
mod ng;
mod packet;
mod read;
mod rtac;
mod write;

pub(crate) use read::{is_classic, is_pcapng, open_classic, open_pcapng};
pub use write::PcapngWriter;
