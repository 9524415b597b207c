//! A clean end on SIGINT and SIGTERM.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use signal_hook::consts::{SIGINT, SIGTERM};

/// Some senders signal twice at once. After this, another signal kills a program that hangs.
const GRACE: Duration = Duration::from_secs(1);

/// Catches SIGINT and SIGTERM from now on. Make it before saying `ready:`.
#[derive(Clone)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub(crate) fn catch() -> anyhow::Result<Interrupt> {
        let (flag, is_overdue) = (Arc::default(), Arc::default());
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register_conditional_default(signal, Arc::clone(&is_overdue))
                .and_then(|_| signal_hook::flag::register(signal, Arc::clone(&flag)))
                .context("cannot catch signals")?;
        }
        // Past `ulimit -f` a write then fails, as on a full disk, instead of killing us.
        #[cfg(unix)]
        signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())
            .context("cannot catch signals")?;
        let interrupt = Interrupt(flag);
        let watched = interrupt.clone();
        std::thread::spawn(move || watched.set_after_grace(&is_overdue));
        Ok(interrupt)
    }

    /// The same, and also SIGHUP and SIGQUIT, for a command that must give its terminal back.
    pub(crate) fn catch_with_hangup() -> anyhow::Result<Interrupt> {
        let interrupt = Interrupt::catch()?;
        #[cfg(unix)]
        for signal in [signal_hook::consts::SIGHUP, signal_hook::consts::SIGQUIT] {
            signal_hook::flag::register(signal, Arc::clone(&interrupt.0))
                .context("cannot catch signals")?;
        }
        Ok(interrupt)
    }

    fn set_after_grace(&self, is_overdue: &AtomicBool) {
        while !self.has_come() {
            std::thread::sleep(GRACE);
        }
        std::thread::sleep(GRACE);
        is_overdue.store(true, Ordering::Relaxed);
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
