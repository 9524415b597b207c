//! The files that make up a capture, and how they lie in time.

use std::path::PathBuf;

use tagwire_pipeline::{Frames, Offset};

use super::{DecodingArgs, parse_baud, parse_duration};
use crate::guard::Guard;

/// For a command that reads one capture of any kind, and no port.
#[derive(clap::Args)]
pub(crate) struct CaptureArgs {
    /// What to read; several files, or a folder of them, are one capture, and - is standard input
    #[arg(value_name = "FILE", required = true, help_heading = None)]
    pub(crate) files: Vec<PathBuf>,

    #[command(flatten)]
    offsets: OffsetArgs,

    #[command(flatten)]
    decoding: OfflineArgs,
}

impl CaptureArgs {
    pub(crate) fn open(&self) -> anyhow::Result<Frames> {
        let options = self.offsets.apply_to(self.decoding.options()?);
        let frames = Frames::open(&self.files, options)?;
        self.guard(&frames).check_stdout()?;
        Ok(frames)
    }

    /// Opens a second capture with the same flags, but for the offsets.
    pub(crate) fn open_another(&self, files: &[PathBuf]) -> anyhow::Result<Frames> {
        let frames = Frames::open(files, self.decoding.options()?)?;
        self.guard(&frames).check_stdout()?;
        Ok(frames)
    }

    pub(crate) fn guard(&self, frames: &Frames) -> Guard {
        self.decoding.guard().files(frames.files())
    }
}

/// For a command that has no port, so that `--baud` is free to mean a waveform's.
#[derive(clap::Args)]
pub(crate) struct OfflineArgs {
    #[command(flatten)]
    decoding: DecodingArgs,

    /// The rate of the serial channels, where that is not found by itself
    #[arg(long, value_name = "N", value_parser = parse_baud, help_heading = "Waveforms")]
    baud: Option<u32>,
}

impl OfflineArgs {
    pub(crate) fn guard(&self) -> Guard {
        self.decoding.guard()
    }

    pub(crate) fn options(&self) -> anyhow::Result<tagwire_pipeline::Options> {
        let mut options = self.decoding.options()?;
        options.waveform.baud = self.baud;
        Ok(options)
    }
}

#[derive(clap::Args)]
pub(crate) struct OffsetArgs {
    /// Put the files side by side on one timeline, with FILE (or the last file) this much later
    #[arg(long = "offset", value_name = "[FILE=]TIME", value_parser = parse_offset)]
    #[arg(allow_hyphen_values = true, help_heading = "Decoding")]
    offsets: Vec<Offset>,
}

impl OffsetArgs {
    pub(crate) fn apply_to(&self, options: tagwire_pipeline::Options) -> tagwire_pipeline::Options {
        tagwire_pipeline::Options {
            offsets: self.offsets.clone(),
            ..options
        }
    }
}

fn parse_offset(text: &str) -> Result<Offset, String> {
    let (file, time) = match text.rsplit_once('=') {
        Some((file, time)) => (Some(PathBuf::from(file)), time),
        None => (None, text),
    };
    let (sign, span) = match time.strip_prefix('-') {
        Some(span) => (-1, span),
        None => (1, time),
    };
    let nanos = i64::try_from(parse_duration(span)?.as_nanos()).map_err(|_| "that is too long")?;
    Ok(Offset {
        file,
        nanos: sign * nanos,
    })
}
