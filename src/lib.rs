//! Decodes the traffic of 125/134 kHz RFID readers, and replays it for the tests of host software.
//!
//! A [`Decoder`] turns a capture or bytes into [`Frame`]s, and a [`Request`] builds the bytes of a
//! command. [`load_description`] adds a reader or a tag that is not built in.
//!
//! ```
//! let frames = tagwire::Decoder::new().open("examples/one-tag.txt")?;
//! let frames = frames.collect::<Result<Vec<_>, _>>()?;
//! let reply = &frames[1];
//! assert_eq!((reply.name(), reply.request()), ("get_snr", Some(1)));
//! assert_eq!(reply.field("id").unwrap().to_string(), "12345678");
//! # Ok::<(), tagwire::Error>(())
//! ```
//!
//! A [`Replay`] stands in for the reader of a capture or a script on a pty. It waits for each request
//! and answers as the real reader did. [`ReplayedReader::finish`] fails if the host asked for
//! anything else, and otherwise gives the [`Conversation`], which suits a snapshot test.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # #[cfg(unix)] {
//! # use std::io::{Read, Write};
//! # fn read_tag(port: &str) -> std::io::Result<u32> {
//! #     let mut port = std::fs::File::options().read(true).write(true).open(port)?;
//! #     let mut reply = [0; 8];
//! #     port.write_all(&[0x02, 0x47, 0x45])?;
//! #     port.read_exact(&mut reply)?;
//! #     Ok(u32::from_le_bytes([reply[2], reply[3], reply[4], reply[5]]))
//! # }
//! let reader = tagwire::Replay::new("examples/one-tag.txt").start()?;
//! assert_eq!(read_tag(reader.port())?, 0x12345678);
//! insta::assert_snapshot!(reader.finish()?, @r"
//! host get_snr
//!   reader get_snr status=0 id=12345678 more=false
//! ");
//! # }
//! # Ok(())
//! # }
//! ```
//!
//! A [`Simulator`] is a reader with tags and faults, which answers whatever the host asks.
//!
//! This is the only library of the project that keeps its API from one release to the next. The
//! `tagwire-*` crates are its insides. The default feature `cli` is the program; a user of the
//! library can turn it off.

mod conversation;
mod decoder;
mod description;
mod error;
mod frame;
mod port;
mod replay;
mod request;
mod simulator;

pub use conversation::Conversation;
pub use decoder::{Decoder, Frames};
pub use description::{load_description, load_description_text};
pub use error::{Error, ErrorKind};
pub use frame::{Finding, Frame, Role, Sender, Severity, Status, Value};
pub use replay::{Replay, ReplayedReader};
pub use request::Request;
pub use simulator::{SimulatedReader, Simulator};
