//! The terminal monitor: a capture's frames, figures, diagnoses and signal, live or from files.
//!
//! A [`Source`] is read on a thread of its own, into compressed blocks that the screen looks at
//! through snapshots. Keys change a state that knows nothing of terminals, and drawing only reads
//! that state. [`run`] joins the three.
//!
//! ```no_run
//! use std::sync::Arc;
//! use tagwire_pipeline::Frames;
//! use tagwire_tui::{Options, Source};
//!
//! let frames = Frames::open(&["gate.pcapng".into()], Default::default())?;
//! let options = Options {
//!     filter: Some("status != 0".into()),
//!     show_secrets: false,
//!     meter: false,
//!     save: Arc::new(|_| Err("this program cannot save".into())),
//!     must_end: Box::new(|| false),
//! };
//! tagwire_tui::run(Source::files("gate".into(), frames, None), options)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bits;
mod capture;
mod draw;
mod feed;
mod filtered_report;
mod meter;
mod rows;
mod run;
mod selection;
mod signal;
mod state;
mod store;
mod terminal;
#[cfg(test)]
mod tests;
mod text;
mod tree;

pub use feed::Source;
pub use run::{Ending, Options, Saver, run};
pub use selection::Selection;
pub use terminal::has_terminal;
