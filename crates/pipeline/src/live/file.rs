//! One capture file that ends with a whole record, whatever happens to the disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tagwire_capture::{PcapngWriter, RecordWriter, TextWriter, create_private};
use tagwire_core::{CaptureInfo, Record};

use super::Error;

/// The most that is gathered for one write to the disk.
const MAX_STAGED: usize = 64 << 10;

/// A capture file that ends with a whole record, whatever happens to the disk.
pub struct CaptureFile {
    pub(super) path: PathBuf,
    file: File,
    /// How much of the file is whole.
    committed: u64,
    writer: Box<dyn RecordWriter>,
    staged: Staged,
}

/// Whole records on their way from the writer to the file.
#[derive(Clone, Default)]
struct Staged(Arc<Mutex<Vec<u8>>>);

impl Staged {
    fn bytes(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl CaptureFile {
    /// Starts a text capture if `path` ends in `.txt`, and pcapng otherwise.
    pub fn create(path: &Path, overwrite: bool, info: &CaptureInfo) -> Result<Self, Error> {
        let failed = |error| Error::Recording(path.into(), error);
        let staged = Staged::default();
        let is_text = path
            .extension()
            .is_some_and(|kind| kind.eq_ignore_ascii_case("txt"));
        let mut writer: Box<dyn RecordWriter> = match is_text {
            true => Box::new(TextWriter::new(staged.clone(), info).map_err(failed)?),
            false => Box::new(PcapngWriter::new(staged.clone(), info).map_err(failed)?),
        };
        writer.flush().map_err(failed)?;
        let mut file = CaptureFile {
            path: path.into(),
            file: create_private(path, overwrite).map_err(failed)?,
            committed: 0,
            writer,
            staged,
        };
        // An empty file would count towards those that are kept.
        file.commit().inspect_err(|_| {
            if path.symlink_metadata().is_ok_and(|made| made.is_file()) {
                let _ = std::fs::remove_file(path);
            }
        })?;
        Ok(file)
    }

    pub(super) fn size(&self) -> u64 {
        self.committed + self.staged.bytes().len() as u64
    }

    /// Adds a record, which may wait in memory until [`CaptureFile::commit`].
    pub fn write(&mut self, record: &Record) -> Result<(), Error> {
        let written = self.writer.write(record).and_then(|()| self.writer.flush());
        written.map_err(|error| Error::Recording(self.path.clone(), error))?;
        let is_full = self.staged.bytes().len() >= MAX_STAGED;
        if is_full { self.commit() } else { Ok(()) }
    }

    /// Hands what was written to the system, where it survives our being killed.
    pub fn commit(&mut self) -> Result<(), Error> {
        let mut staged = self.staged.bytes();
        if let Err(error) = self.file.write_all(&staged) {
            let _ = self.file.set_len(self.committed);
            return Err(Error::Recording(self.path.clone(), error.into()));
        }
        self.committed += staged.len() as u64;
        staged.clear();
        Ok(())
    }
}

/// Stores `records` as a recording is stored: as text if `path` ends in `.txt`, else as pcapng.
pub fn save(
    path: &Path,
    overwrite: bool,
    info: &CaptureInfo,
    records: impl IntoIterator<Item = Record>,
) -> Result<(), Error> {
    let mut file = CaptureFile::create(path, overwrite, info)?;
    for record in records {
        file.write(&record)?;
    }
    file.commit()
}
