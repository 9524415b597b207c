//! How far a file has been read.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A handle for a progress bar. Clones share the count, and any thread may ask.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    read: Arc<AtomicU64>,
    total: Option<u64>,
}

impl Progress {
    pub(crate) fn of(total: Option<u64>) -> Progress {
        Progress {
            read: Arc::default(),
            total,
        }
    }

    /// The bytes taken from the file so far, before any unpacking.
    pub fn bytes_read(&self) -> u64 {
        let read = self.read.load(Ordering::Relaxed);
        self.total.map_or(read, |total| read.min(total))
    }

    /// The file's length; `None` for a pipe.
    pub fn total_bytes(&self) -> Option<u64> {
        self.total
    }

    /// `source`, with what is read from it counted here.
    pub(crate) fn count<R>(&self, source: R) -> Counted<R> {
        Counted {
            source,
            read: Arc::clone(&self.read),
        }
    }
}

pub(crate) struct Counted<R> {
    source: R,
    read: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
