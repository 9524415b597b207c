//! Writes sigrok sessions of logic channels, a byte a sample.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// The rate of most of sigrok's own EM4100 captures.
pub(crate) const RATE: usize = 1_000_000;

/// The samples in each member of the archive, as sigrok writes them.
pub(crate) const CHUNK: usize = 4 << 20;

pub(crate) struct Session {
    zip: ZipWriter<BufWriter<File>>,
    members: usize,
}

impl Session {
    /// The first of `probes` is a sample's lowest bit.
    pub(crate) fn create(path: &Path, probes: &[&str]) -> Result<Session> {
        let mut zip = ZipWriter::new(BufWriter::new(File::create(path)?));
        zip.start_file("version", SimpleFileOptions::default())?;
        write!(zip, "2")?;
        zip.start_file("metadata", SimpleFileOptions::default())?;
        writeln!(zip, "[device 1]\ncapturefile=logic-1")?;
        writeln!(zip, "total probes={}\nsamplerate={RATE} Hz", probes.len())?;
        for (number, name) in (1..).zip(probes) {
            writeln!(zip, "probe{number}={name}")?;
        }
        writeln!(zip, "unitsize=1")?;
        Ok(Session { zip, members: 0 })
    }

    /// Where the next [`CHUNK`] of samples goes.
    pub(crate) fn next_member(&mut self) -> Result<&mut impl Write> {
        self.members += 1;
        let name = format!("logic-1-{}", self.members);
        self.zip.start_file(name, SimpleFileOptions::default())?;
        Ok(&mut self.zip)
    }

    pub(crate) fn finish(self) -> Result<()> {
        Ok(self.zip.finish()?.flush()?)
    }
}
