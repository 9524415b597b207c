//! Reading a waveform on a thread of its own, as inflating or parsing it costs as much as decoding.

use std::sync::mpsc::{Receiver, sync_channel};

use tagwire_capture::{Error, WaveformReader};
use tagwire_core::SampleBlock;

/// The blocks that may wait, which bounds the memory.
const AHEAD: usize = 4;

/// A block, or the end, and the warnings that came with it.
type Fetched = (Result<Option<SampleBlock>, Error>, Vec<String>);

/// The thread ends with the file, or at its next block once this is dropped.
pub(super) struct Prefetch(Receiver<Fetched>);

impl Prefetch {
    pub(super) fn new(mut reader: Box<dyn WaveformReader>) -> Result<Prefetch, Error> {
        let (sender, receiver) = sync_channel(AHEAD);
        std::thread::Builder::new().spawn(move || {
            loop {
                let block = reader.next_block();
                let has_more = matches!(block, Ok(Some(_)));
                if sender.send((block, reader.take_warnings())).is_err() || !has_more {
                    break;
                }
            }
        })?;
        Ok(Prefetch(receiver))
    }

    pub(super) fn next(&mut self) -> Fetched {
        let stopped = |_| {
            (
                Err(std::io::Error::other("reading stopped short").into()),
                Vec::new(),
            )
        };
        self.0.recv().unwrap_or_else(stopped)
    }
}
