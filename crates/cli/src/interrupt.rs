//! A clean end on SIGINT and SIGTERM.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use signal_hook::consts::{SIGINT, SIGTERM};

/// Catches SIGINT and SIGTERM from now on. Make it before saying `ready:`.
#[derive(Clone)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub(crate) fn catch() -> anyhow::Result<Interrupt> {
        let flag = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&flag))
                .context("cannot catch signals")?;
        }
        // Past `ulimit -f` a write then fails, as on a full disk, instead of killing us.
        #[cfg(unix)]
        signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())
            .context("cannot catch signals")?;
        Ok(Interrupt(flag))
    }

    /// The flag that a signal sets, for a library loop to look at.
    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.0
    }

    /// Whether the user has asked for the end.
    pub(crate) fn has_come(&self) -> bool {
        self.flag().load(Ordering::Relaxed)
    }
}
