//! Parses a long file on a thread of its own, which leaves the dissector a core to itself.

use std::collections::VecDeque;

use tagwire_capture::{Error, Prefetch, RecordReader};
use tagwire_core::{CaptureInfo, Record};

/// A batch holds this many records, or this many bytes, so that memory stays bounded.
const BATCH_RECORDS: usize = 2048;
const BATCH_BYTES: usize = 64 * 1024;
const BATCHES_AHEAD: usize = 4;

#[derive(Default)]
struct Batch {
    records: VecDeque<Record>,
    warnings: Vec<String>,
    /// The capture's description, if sources have been added.
    info: Option<CaptureInfo>,
    /// The error that follows these records, if any.
    error: Option<Error>,
}

impl Batch {
    /// Returns false at the end of the file.
    fn fill(&mut self, reader: &mut dyn RecordReader) -> Result<bool, Error> {
        let mut bytes = 0;
        while self.records.len() < BATCH_RECORDS && bytes < BATCH_BYTES {
            let Some(record) = reader.next_record()? else {
                return Ok(false);
            };
            bytes += record.payload_len();
            self.records.push_back(record);
        }
        Ok(true)
    }
}

/// A reader that runs on its own thread. Dropping it ends the thread.
pub(crate) struct ReadAhead {
    info: CaptureInfo,
    warnings: Vec<String>,
    batches: Prefetch<Batch>,
}

impl ReadAhead {
    pub(crate) fn start(mut reader: Box<dyn RecordReader>) -> Result<ReadAhead, Error> {
        let (info, mut sources) = (reader.info().clone(), reader.info().sources.clone());
        let fill = move |batch: &mut Batch| {
            let filled = batch.fill(reader.as_mut());
            batch.warnings = reader.take_warnings();
            if reader.info().sources != sources {
                sources.clone_from(&reader.info().sources);
                batch.info = Some(reader.info().clone());
            }
            filled.map_err(|error| batch.error = Some(error)) == Ok(true)
        };
        Ok(ReadAhead {
            info,
            warnings: Vec::new(),
            batches: Prefetch::spawn(BATCHES_AHEAD, fill)?,
        })
    }
}

impl RecordReader for ReadAhead {
    fn info(&self) -> &CaptureInfo {
        &self.info
    }

    fn next_record(&mut self) -> Result<Option<Record>, Error> {
        loop {
            let batch = self.batches.current();
            if let Some(record) = batch.records.pop_front() {
                return Ok(Some(record));
            }
            batch.error.take().map_or(Ok(()), Err)?;
            let Some(batch) = self.batches.advance() else {
                return Ok(None);
            };
            self.warnings.append(&mut batch.warnings);
            if let Some(info) = batch.info.take() {
                self.info = info;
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
