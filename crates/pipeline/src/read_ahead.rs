//! Parses a long file on a thread of its own, which leaves the dissector a core to itself.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

use tagwire_capture::{Error, RecordReader};
use tagwire_core::{CaptureInfo, Record};

/// A parcel holds this many records, or this many bytes, so that memory stays bounded.
const PARCEL_RECORDS: usize = 2048;
const PARCEL_BYTES: usize = 64 * 1024;
const PARCELS_AHEAD: usize = 3;

#[derive(Default)]
struct Parcel {
    records: std::vec::IntoIter<Record>,
    warnings: Vec<String>,
    /// Where sources have been added.
    info: Option<CaptureInfo>,
    /// How the file ends after these records, if it does.
    end: Option<Result<(), Error>>,
}

/// Gives what its reader gives. Dropping it ends the thread.
pub(crate) struct ReadAhead {
    info: CaptureInfo,
    warnings: Vec<String>,
    parcel: Parcel,
    parcels: Receiver<Parcel>,
    thread: Option<JoinHandle<()>>,
}

impl ReadAhead {
    pub(crate) fn start(reader: Box<dyn RecordReader>) -> Result<ReadAhead, Error> {
        let info = reader.info().clone();
        let (sender, parcels) = mpsc::sync_channel(PARCELS_AHEAD);
        let thread = thread::Builder::new().spawn(move || send_all(reader, &sender))?;
        Ok(ReadAhead {
            info,
            warnings: Vec::new(),
            parcel: Parcel::default(),
            parcels,
            thread: Some(thread),
        })
    }

    /// `false` after the last parcel.
    fn receive(&mut self) -> bool {
        let Ok(mut parcel) = self.parcels.recv() else {
            // A thread that died must not pass for the end of the file.
            if let Some(Err(panic)) = self.thread.take().map(JoinHandle::join) {
                std::panic::resume_unwind(panic);
            }
            return false;
        };
        self.warnings.append(&mut parcel.warnings);
        if let Some(info) = parcel.info.take() {
            self.info = info;
        }
        self.parcel = parcel;
        true
    }
}

fn send_all(mut reader: Box<dyn RecordReader>, parcels: &SyncSender<Parcel>) {
    let mut sources = reader.info().sources.clone();
    loop {
        let mut parcel = pack(reader.as_mut());
        if reader.info().sources != sources {
            sources.clone_from(&reader.info().sources);
            parcel.info = Some(reader.info().clone());
        }
        let is_last = parcel.end.is_some();
        if parcels.send(parcel).is_err() || is_last {
            return;
        }
    }
}

fn pack(reader: &mut dyn RecordReader) -> Parcel {
    let (mut records, mut bytes, mut end) = (Vec::with_capacity(PARCEL_RECORDS), 0, None);
    while end.is_none() && records.len() < PARCEL_RECORDS && bytes < PARCEL_BYTES {
        match reader.next_record() {
            Ok(Some(record)) => {
                bytes += record.payload_len();
                records.push(record);
            }
            Ok(None) => end = Some(Ok(())),
            Err(error) => end = Some(Err(error)),
        }
    }
    Parcel {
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
            if let Some(record) = self.parcel.records.next() {
                return Ok(Some(record));
            }
            self.parcel.end.take().transpose()?;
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
