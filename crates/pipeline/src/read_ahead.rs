//! Parses a long file on a thread of its own, which leaves the dissector a core to itself.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

use tagwire_capture::{Error, RecordReader};
use tagwire_core::{CaptureInfo, Record};

/// A batch holds this many records, or this many bytes, so that memory stays bounded.
const BATCH_RECORDS: usize = 2048;
const BATCH_BYTES: usize = 64 * 1024;
const BATCHES_AHEAD: usize = 3;

#[derive(Default)]
struct Batch {
    records: std::vec::IntoIter<Record>,
    warnings: Vec<String>,
    /// The capture's description, if sources have been added.
    info: Option<CaptureInfo>,
    /// How the file ends after these records, if it does.
    end: Option<Result<(), Error>>,
}

/// A reader that runs on its own thread. Dropping it ends the thread.
pub(crate) struct ReadAhead {
    info: CaptureInfo,
    warnings: Vec<String>,
    batch: Batch,
    batches: Receiver<Batch>,
    thread: Option<JoinHandle<()>>,
}

impl ReadAhead {
    pub(crate) fn start(reader: Box<dyn RecordReader>) -> Result<ReadAhead, Error> {
        let info = reader.info().clone();
        let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
        let thread = thread::Builder::new().spawn(move || send_all(reader, &sender))?;
        Ok(ReadAhead {
            info,
            warnings: Vec::new(),
            batch: Batch::default(),
            batches,
            thread: Some(thread),
        })
    }

    /// `false` after the last batch.
    fn receive(&mut self) -> bool {
        let Ok(mut batch) = self.batches.recv() else {
            // A thread that died must not pass for the end of the file.
            if let Some(Err(panic)) = self.thread.take().map(JoinHandle::join) {
                std::panic::resume_unwind(panic);
            }
            return false;
        };
        self.warnings.append(&mut batch.warnings);
        if let Some(info) = batch.info.take() {
            self.info = info;
        }
        self.batch = batch;
        true
    }
}

fn send_all(mut reader: Box<dyn RecordReader>, batches: &SyncSender<Batch>) {
    let mut sources = reader.info().sources.clone();
    loop {
        let mut batch = pack(reader.as_mut());
        if reader.info().sources != sources {
            sources.clone_from(&reader.info().sources);
            batch.info = Some(reader.info().clone());
        }
        let is_last = batch.end.is_some();
        if batches.send(batch).is_err() || is_last {
            return;
        }
    }
}

fn pack(reader: &mut dyn RecordReader) -> Batch {
    let (mut records, mut bytes, mut end) = (Vec::with_capacity(BATCH_RECORDS), 0, None);
    while end.is_none() && records.len() < BATCH_RECORDS && bytes < BATCH_BYTES {
        match reader.next_record() {
            Ok(Some(record)) => {
                bytes += record.payload_len();
                records.push(record);
            }
            Ok(None) => end = Some(Ok(())),
            Err(error) => end = Some(Err(error)),
        }
    }
    Batch {
        records: records.into_iter(),
        warnings: reader.take_warnings(),
        info: None,
        end,
    }
}

impl RecordReader for ReadAhead {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn next_record(&mut self) -> Result<Option<Record>, Error> {
        loop {
            if let Some(record) = self.batch.records.next() {
                return Ok(Some(record));
            }
            self.batch.end.take().transpose()?;
            if !self.receive() {
                return Ok(None);
            }
        }
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use tagwire_capture::Contents;

    use super::*;

    fn drain(mut reader: Box<dyn RecordReader>) -> (Vec<Record>, Vec<String>, Option<String>) {
        let mut records = Vec::new();
        loop {
            match reader.next_record() {
                Ok(Some(record)) => records.push(record),
                end => {
                    return (
                        records,
                        reader.take_warnings(),
                        end.err().map(|it| it.to_string()),
                    );
                }
            }
        }
    }

    #[test]
    fn it_gives_the_same_records_warnings_and_error() {
        let lines: String = (0..5000)
            .map(|second| format!("{second} > 02 47 45\n"))
            .collect();
        let too_long = format!("9000 > {}\n", "00".repeat(9 << 20));
        for (tail, is_clean) in [("", true), ("9000 > 02 4", false), (&too_long, false)] {
            let open = || match tagwire_capture::read(Cursor::new(lines.clone() + tail))
                .unwrap()
                .contents
            {
                Contents::Records(reader) => reader,
                _ => panic!("this is a serial capture"),
            };
            let direct = drain(open());
            assert!(direct.0.len() >= 5000);
            assert_eq!(direct.1.is_empty() && direct.2.is_none(), is_clean);
            assert_eq!(drain(Box::new(ReadAhead::start(open()).unwrap())), direct);
        }
    }
}
