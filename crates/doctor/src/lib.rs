//! Says what is wrong with an installation, and what to do about it.
//!
//! A [`Doctor`] observes frames in one pass and in bounded memory, and gives a [`Report`] at any
//! moment: diagnoses, statistics, the tags seen and the readers' settings. Frames may come
//! unmasked; no secret reaches a report.
//!
//! ```
//! use tagwire_core::{Chunk, Direction, Record};
//! use tagwire_doctor::{Cause, Doctor};
//! use tagwire_host::{Dissector, Options};
//!
//! let (mut dissector, mut frames) = (Dissector::new(Options::default()), Vec::new());
//! let (status, overload) = ([0x02, 0x72, 0x70], [0x02, 0xEC, 0xEE]);
//! dissector.push(&Record::Chunk(Chunk::new(None, Direction::Host, &status)), &mut frames);
//! dissector.push(&Record::Chunk(Chunk::new(None, Direction::Reader, &overload)), &mut frames);
//! dissector.finish(&mut frames);
//!
//! let mut doctor = Doctor::new();
//! frames.iter().for_each(|frame| doctor.observe(frame));
//! assert_eq!(doctor.report().diagnoses[0].cause, Cause::AntennaOverload);
//! ```

mod advice;
mod capture_boundary;
mod cause;
mod cuts;
mod diagnosis;
mod doctor;
mod episode;
mod exchange;
mod findings;
pub mod format;
mod line;
mod links;
mod memory;
mod radio;
mod settings;
mod statistics;
mod survey;
mod tags;

pub use cause::Cause;
pub use diagnosis::{Alternative, Diagnosis};
pub use doctor::{Doctor, Report};
pub use episode::Episode;
pub use links::{Links, Moment};
pub use memory::{MemoryMap, Page};
pub use settings::Setting;
pub use statistics::{Bin, Bucket, Latency, Statistics, Tally, Timeline};
pub use survey::{Part, Survey};
pub use tags::{Attempt, Attempts, Tag};
