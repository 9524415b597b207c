//! The binary protocol of rmxx1 and Vegas readers, which differ only in their tables.

mod commands;
mod conversation;
mod damage;
mod envelope;
mod message;
mod part;
mod reader;
mod scan;
mod status;
mod table;
mod words;

pub use commands::COMMANDS;
pub(crate) use conversation::Binary;
pub(crate) use damage::{may_hold_secret, restore_verdict};
pub use envelope::{Envelope, Mode};
pub use part::{Kind, Part};
pub use reader::new_baud;
pub(crate) use reader::risk;
pub use scan::is_listed_reply;
pub(crate) use status::UNLISTED as UNLISTED_STATUS;
pub use status::{STATUSES, code, is_rmxx1_only, status};
pub use table::{Command, Effect, Reply, When};
pub use words::{BAUD_RATES, SECRET_ITEMS_HITAG1, SECRET_ITEMS_HITAG2};
