//! Writes the text format.

use std::io::{BufWriter, Write};

use tagwire_core::text::push_hex;
use tagwire_core::{CaptureInfo, Chunk, Record};

use crate::note::{self, Place};
use crate::records::in_storable_parts;
use crate::stamp::format_date;
use crate::{Error, RecordWriter};

/// Writes a capture as text.
pub struct TextWriter<W: Write> {
    out: BufWriter<W>,
    line: String,
    named_sources: usize,
}

impl<W: Write + Send> TextWriter<W> {
    /// Starts a file with what `info` holds.
    pub fn new(out: W, info: &CaptureInfo) -> Result<Self, Error> {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        writeln!(out, "! tagwire {}", note::VERSION)?;
        for comment in &info.comments {
            writeln!(out, "# {}", note::escape(comment))?;
        }
        if let Some(start) = info.start_unix_nanos {
            writeln!(out, "! start {}", format_date(start))?;
        }
        if let Some(baud) = info.baud {
            writeln!(out, "! baud {baud}")?;
        }
        let mut writer = TextWriter {
            out,
            line: String::new(),
            named_sources: 0,
        };
        writer.name_sources(&info.sources)?;
        Ok(writer)
    }

    fn write_chunk(&mut self, chunk: &Chunk) -> Result<(), Error> {
        Place::from(chunk).push_to(&mut self.line);
        let has_blanks = !chunk.blanks.is_empty();
        for (position, byte) in chunk.bytes.iter().enumerate() {
            self.line.push(' ');
            if has_blanks && chunk.blanks.contains(position) {
                self.line.push('*');
            }
            push_hex(&mut self.line, &[*byte]);
        }
        self.end_line()
    }

    fn end_line(&mut self) -> Result<(), Error> {
        self.line.push('\n');
        let written = self.out.write_all(self.line.as_bytes());
        self.line.clear();
        Ok(written?)
    }
}

impl<W: Write + Send> RecordWriter for TextWriter<W> {
    fn write(&mut self, record: &Record) -> Result<(), Error> {
        match record {
            Record::Chunk(chunk) => in_storable_parts(chunk, |part| self.write_chunk(part)),
            Record::Event(event) => {
                self.line.push_str("! ");
                Place::from(event).push_to(&mut self.line);
                self.line.push(' ');
                note::push_event(&mut self.line, &event.kind);
                self.end_line()
            }
        }
    }

    fn name_sources(&mut self, sources: &[String]) -> Result<(), Error> {
        for (number, name) in sources.iter().enumerate().skip(self.named_sources) {
            writeln!(self.out, "! source {number} {}", note::escape(name))?;
            self.named_sources += 1;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        Ok(self.out.flush()?)
    }
}
