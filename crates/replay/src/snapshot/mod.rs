//! Snapshots: their text, and checking captures against them.

mod case;
mod error;
mod find;
mod settings;
mod text;
mod update;
mod verdict;

pub use case::{Case, CheckOptions, Review, Target};
pub use error::RunError;
pub use find::{find_captures, snapshot_of};
pub use settings::Settings;
pub use text::{Snapshot, SnapshotError};
pub use verdict::Verdict;
