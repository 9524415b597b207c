//! A producer on a thread of its own, a bounded number of batches ahead of its consumer.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

/// Batches that a worker thread fills. Each goes back to the worker after use, so memory is
/// bounded and is freed on the thread that allocated it. Dropping this ends the worker.
pub struct Prefetch<T> {
    current: T,
    filled: Receiver<T>,
    used: Sender<T>,
    worker: Option<JoinHandle<()>>,
}

impl<T: Default + Send + 'static> Prefetch<T> {
    /// Calls `fill` on up to `depth` batches ahead. It returns false with the last batch.
    pub fn spawn(
        depth: usize,
        mut fill: impl FnMut(&mut T) -> bool + Send + 'static,
    ) -> io::Result<Prefetch<T>> {
        let ((used, returned), (send, filled)) = (mpsc::channel(), mpsc::channel());
        let worker = thread::Builder::new().spawn(move || {
            let fresh = std::iter::repeat_with(T::default).take(depth);
            for mut batch in fresh.chain(returned) {
                let has_more = fill(&mut batch);
                if send.send(batch).is_err() || !has_more {
                    break;
                }
            }
        })?;
        Ok(Prefetch {
            current: T::default(),
            filled,
            used,
            worker: Some(worker),
        })
    }

    /// The batch that [`Prefetch::advance`] gave last; an empty one before that.
    pub fn current(&mut self) -> &mut T {
        &mut self.current
    }

    /// Waits for the next batch; `None` after the last.
    pub fn advance(&mut self) -> Option<&mut T> {
        let Ok(next) = self.filled.recv() else {
            join(self.worker.take());
            return None;
        };
        // After its last batch, the worker takes none back.
        let _ = self.used.send(std::mem::replace(&mut self.current, next));
        Some(&mut self.current)
    }

    /// Ends the worker, and waits for the batch that it is filling.
    pub fn stop(self) {
        drop((self.filled, self.used));
        join(self.worker);
    }
}

/// Passes a panic on, since a worker that died must not pass for the end of a file.
fn join(worker: Option<JoinHandle<()>>) {
    if let Some(Err(panic)) = worker.map(JoinHandle::join) {
        std::panic::resume_unwind(panic);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_come_in_order_and_are_reused() {
        let mut numbers = 1..;
        let fill = move |batch: &mut Vec<u32>| {
            batch.extend(numbers.next());
            batch.last() != Some(&5)
        };
        let mut prefetch = Prefetch::spawn(2, fill).unwrap();
        let batches: Vec<_> = std::iter::from_fn(|| prefetch.advance().cloned()).collect();
        assert_eq!(batches, [&[1][..], &[2], &[3], &[1, 4], &[2, 5]]);
    }

    #[test]
    #[should_panic(expected = "on purpose")]
    fn a_panic_is_not_taken_for_the_end() {
        let fill = |_: &mut ()| panic!("on purpose");
        Prefetch::spawn(1, fill).unwrap().advance();
    }
}
