//! The commands that ask a reader directly, in place of its host.

pub(super) mod probe;
pub(super) mod send;

mod search;
mod talk;

use std::path::PathBuf;

use anyhow::ensure;
use tagwire_link::Port;
use tagwire_pipeline::live;

use self::talk::Talk;
use crate::guard::Guard;

/// The reader's port, and where what is said on it is kept.
#[derive(clap::Args)]
struct PortArgs {
    /// The reader's port: a device such as /dev/ttyUSB0 or COM3, or tcp://HOST:PORT
    #[arg(long, help_heading = "Line")]
    port: Port,

    /// Record to FILE: text if it ends in .txt, else pcapng
    #[arg(short, long, value_name = "FILE", help_heading = "Recording")]
    write: Option<PathBuf>,

    /// Overwrite FILE if it exists
    #[arg(long, requires = "write", help_heading = "Recording")]
    force: bool,
}

impl PortArgs {
    /// Holds `conversation`, and records it even if it fails.
    fn converse<T>(
        &self,
        baud: u32,
        conversation: impl FnOnce(&mut Talk) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        if let Some(path) = &self.write {
            (Guard::default().port(&self.port)).check_recording(path, self.force)?;
        }
        let mut talk = Talk::open(&self.port, baud)?;
        // A file that cannot be written must show before anything is sent.
        if let Some(path) = self.write.as_ref().filter(|path| !path.exists()) {
            live::save(path, false, talk.info(), [])?;
        }
        let outcome = conversation(&mut talk);
        let saved = self.write.as_ref().map(|path| talk.save(path));
        let outcome = outcome?;
        saved.transpose()?;
        ensure!(!talk.interrupt.is_abort(), "aborted by a signal");
        Ok(outcome)
    }
}
