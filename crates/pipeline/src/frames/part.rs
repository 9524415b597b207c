//! One open file of a capture, with the decoder for its kind.

use std::io::{self, IsTerminal};
use std::path::Path;

use tagwire_capture::{Capture, Contents, Progress};
use tagwire_core::{CaptureInfo, Time};

use super::Options;
use crate::serial::Records;
use crate::source::FrameSource;
use crate::waveform::{Bits, Waveform};
use crate::{Error, Notice, files};

pub(super) enum Decoder {
    /// The dissector is not here, because it may outlast the file.
    Serial(Records),
    Other(Box<dyn FrameSource>),
}

impl Decoder {
    fn new(contents: Contents, length: Option<u64>, options: &Options) -> Result<Decoder, Error> {
        match contents {
            Contents::Records(reader) => Ok(Decoder::Serial(Records::new(reader, length)?)),
            Contents::Waveform(reader) => Ok(Decoder::Other(Box::new(Waveform::new(
                reader,
                &options.waveform,
            )?))),
            Contents::Bits(bursts) => Ok(Decoder::Other(Box::new(Bits::new(
                bursts,
                &options.waveform.air,
            )))),
        }
    }
}

pub(super) struct Part {
    pub(super) name: Option<String>,
    pub(super) decoder: Decoder,
    pub(super) progress: Progress,
    /// Whether it comes through a pipe while the frames go to a terminal.
    pub(super) is_watched: bool,
}

impl Part {
    pub(super) fn open(path: &Path, options: &Options) -> Result<Part, Error> {
        let name = files::name_of(path);
        let part = Part::new(Some(name.clone()), files::open_capture(path)?, options);
        part.map_err(|cause| Error::in_file(&name, cause))
    }

    pub(super) fn new(
        name: Option<String>,
        capture: Capture,
        options: &Options,
    ) -> Result<Part, Error> {
        Ok(Part {
            name,
            decoder: Decoder::new(capture.contents, capture.progress.total_bytes(), options)?,
            is_watched: capture.progress.total_bytes().is_none() && io::stdout().is_terminal(),
            progress: capture.progress,
        })
    }

    pub(super) fn info(&self) -> &CaptureInfo {
        match &self.decoder {
            Decoder::Serial(records) => records.reader.info(),
            Decoder::Other(source) => source.info(),
        }
    }

    /// The time of its first serial record, by its own clock.
    pub(super) fn first_time(&self) -> Option<Time> {
        match &self.decoder {
            Decoder::Serial(records) => records.first_time(),
            Decoder::Other(_) => None,
        }
    }

    pub(super) fn blame(&self, cause: Error) -> Error {
        match &self.name {
            Some(name) => Error::in_file(name, cause),
            None => cause,
        }
    }

    /// Puts the file's name before what is said about it.
    pub(super) fn sign(&self, mut notice: Notice) -> Notice {
        let (Notice::Note(text) | Notice::Warning(text)) = &mut notice;
        if let Some(name) = &self.name {
            *text = format!("{name}: {text}");
        }
        notice
    }
}
