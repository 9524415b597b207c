//! A stream of bytes that can be looked at before it is consumed.

use std::io::{self, BufRead, Read};

use crate::Error;
use crate::warnings::Warnings;

const BUFFER: usize = 128 << 10;

/// A buffered stream. Parsers borrow from its buffer, so reading a record copies nothing.
pub(crate) struct Input {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    position: u64,
    has_ended: bool,
    pub(crate) warnings: Warnings,
}

impl Input {
    pub(crate) fn new(source: impl Read + Send + 'static, warnings: Warnings) -> Input {
        Input {
            source: Box::new(source),
            buffer: vec![0; BUFFER],
            start: 0,
            end: 0,
            position: 0,
            has_ended: false,
            warnings,
        }
    }

    /// This stream as seen through a decoder.
    pub(crate) fn through<R: Read + Send + 'static>(
        self,
        decoder: impl FnOnce(Input) -> R,
    ) -> Input {
        let warnings = self.warnings.clone();
        Input::new(decoder(self), warnings)
    }

    /// The bytes that have arrived and are not yet consumed.
    #[inline]
    pub(crate) fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// At least `count` bytes, or all that are left. The caller keeps `count` within its limit.
    #[inline]
    pub(crate) fn peek(&mut self, count: usize) -> Result<&[u8], Error> {
        while self.end - self.start < count && self.read_more()? {}
        Ok(self.buffered())
    }

    /// Consumes `count` buffered bytes and lends them out.
    #[inline]
    pub(crate) fn advance(&mut self, count: usize) -> &[u8] {
        let start = self.start;
        self.start += count;
        self.position += count as u64;
        &self.buffer[start..self.start]
    }

    /// The number of bytes consumed.
    pub(crate) fn position(&self) -> u64 {
        self.position
    }

    /// Reads once, so that a live pipe is not waited on for more than it has. False at the end.
    pub(crate) fn read_more(&mut self) -> io::Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end + self.end / 4, 0);
        }
        while !self.has_ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.has_ended = true,
                Ok(count) => {
                    self.end += count;
                    return Ok(true);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.len().min(buffer.len());
        buffer[..count].copy_from_slice(self.advance(count));
        Ok(count)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.start == self.end {
            self.read_more()?;
        }
        Ok(self.buffered())
    }

    fn consume(&mut self, count: usize) {
        self.advance(count);
    }
}
