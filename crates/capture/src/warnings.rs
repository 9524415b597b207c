//! Warnings, gathered from every layer that reads one file.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most warnings kept, since a file can cause one on every line.
const MAX_COUNT: usize = 20;

/// A shared list of warnings.
#[derive(Clone, Default)]
pub(crate) struct Warnings(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// Spares the lock for callers that ask after every record.
    waiting: AtomicBool,
    list: Mutex<List>,
}

#[derive(Default)]
struct List {
    untaken: Vec<String>,
    count: usize,
    is_cut: bool,
}

impl Warnings {
    pub(crate) fn add(&self, warning: impl Into<String>) {
        let mut list = self.list();
        list.count += 1;
        match list.count {
            ..=MAX_COUNT => list.untaken.push(warning.into()),
            count if count == MAX_COUNT + 1 => {
                list.untaken.push("more warnings are left out".into())
            }
            _ => {}
        }
    }

    /// Warns that the file ends too early, at `place`. Only the first such warning is kept.
    pub(crate) fn cut_short(&self, place: &str) {
        self.unreadable_rest(&format!("the file is cut short {place}"));
    }

    /// Says why nothing more can be read.
    pub(crate) fn unreadable_rest(&self, reason: &str) {
        let mut list = self.list();
        if !std::mem::replace(&mut list.is_cut, true) {
            list.untaken
                .push(format!("{reason}; all that came before was read"));
        }
    }

    pub(crate) fn take(&self) -> Vec<String> {
        if !self.0.waiting.load(Ordering::Relaxed) {
            return Vec::new();
        }
        let mut list = self.list();
        self.0.waiting.store(false, Ordering::Relaxed);
        std::mem::take(&mut list.untaken)
    }

    fn list(&self) -> MutexGuard<'_, List> {
        let list = self.0.list.lock().unwrap_or_else(PoisonError::into_inner);
        self.0.waiting.store(true, Ordering::Relaxed);
        list
    }
}
