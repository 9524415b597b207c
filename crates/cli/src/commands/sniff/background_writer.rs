//! Output through a thread of its own, so that a stalled terminal holds up nothing else.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// How many bytes may wait for the terminal.
const BACKLOG: usize = 4 << 20;
/// How long the end waits for a terminal that takes nothing.
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct BackgroundWriter {
    handle: WriterHandle,
    thread: Option<JoinHandle<io::Result<()>>>,
}

/// A handle that queues text for a [`BackgroundWriter`]. It never blocks and never fails.
#[derive(Clone)]
pub(super) struct WriterHandle {
    /// `None` ends the thread.
    sender: mpsc::Sender<Option<Vec<u8>>>,
    waiting: Arc<AtomicUsize>,
}

impl BackgroundWriter {
    pub(super) fn new(mut out: impl Write + Send + 'static) -> BackgroundWriter {
        let (sender, receiver) = mpsc::channel::<Option<Vec<u8>>>();
        let waiting = Arc::new(AtomicUsize::new(0));
        let left = Arc::clone(&waiting);
        let thread = std::thread::spawn(move || {
            while let Ok(Some(text)) = receiver.recv() {
                // In pieces, so that a slow reader can be told from a stalled one.
                for piece in text.chunks(4096) {
                    out.write_all(piece)?;
                    out.flush()?;
                    left.fetch_sub(piece.len(), Ordering::Relaxed);
                }
            }
            Ok(())
        });
        BackgroundWriter {
            handle: WriterHandle { sender, waiting },
            thread: Some(thread),
        }
    }

    pub(super) fn handle(&self) -> WriterHandle {
        self.handle.clone()
    }

    /// True if so much is waiting that more should be left out.
    pub(super) fn is_full(&self) -> bool {
        self.waiting() >= BACKLOG
    }

    /// True if nothing more is written; [`BackgroundWriter::close`] says why.
    pub(super) fn is_broken(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits as long as writing makes progress. Returns true if all was written.
    pub(super) fn close(&mut self) -> io::Result<bool> {
        let _ = self.handle.sender.send(None);
        let (mut waiting, mut moved) = (self.waiting(), Instant::now());
        while !self.is_broken() {
            if self.waiting() != waiting {
                (waiting, moved) = (self.waiting(), Instant::now());
            } else if moved.elapsed() > STALL_TIMEOUT {
                return Ok(false);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        let ended = self.thread.take().and_then(|thread| thread.join().ok());
        ended.transpose().map(|written| written.is_some())
    }

    fn waiting(&self) -> usize {
        self.handle.waiting.load(Ordering::Relaxed)
    }
}

impl WriterHandle {
    pub(super) fn send(&self, text: Vec<u8>) {
        self.waiting.fetch_add(text.len(), Ordering::Relaxed);
        let _ = self.sender.send(Some(text));
    }
}

impl Write for WriterHandle {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.send(text.to_vec());
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
