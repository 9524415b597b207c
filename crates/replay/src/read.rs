//! Reads a capture file as a transcript or as a playback.

use std::path::Path;

use tagwire_pipeline::{Error, Frames, Notice, Options};

use crate::script::Script;
use crate::{Playback, PlaybackError, Rules, Transcript};

/// Receives what the user should see while captures are read.
pub trait Observer {
    /// Takes a note or a warning.
    fn notice(&mut self, notice: Notice);

    /// Takes the bytes read of a file, and its size if that is known.
    fn progress(&mut self, _done: u64, _total: Option<u64>) {}

    /// Called when a file has been read, or has failed.
    fn progress_ended(&mut self) {}
}

/// Reads a capture to its end. Of its notices only the warnings are passed on, with its name.
pub fn read_transcript(
    path: &Path,
    options: Options,
    rules: &Rules,
    observer: &mut dyn Observer,
) -> Result<Transcript, Error> {
    let mut frames = Frames::open(&[path.to_owned()], options)?;
    let (mut transcript, mut batch) = (Transcript::default(), Vec::new());
    let ended = loop {
        let has_more = frames.read(&mut batch);
        for frame in batch.drain(..) {
            transcript.push(&frame, rules);
        }
        let (done, total) = frames.progress();
        match has_more {
            Ok(true) => observer.progress(done, total),
            _ => break has_more,
        }
    };
    observer.progress_ended();
    forward_warnings(path, frames.take_notices(), observer);
    ended.map(|_| transcript)
}

/// Reads a capture or a script for playing. Its notices stay with the playback.
pub fn read_playback(path: &Path, options: Options) -> Result<Playback, PlaybackError> {
    if Script::is_named(path) {
        return Ok(Script::open(path)?.into());
    }
    let dissector = options.host;
    Playback::read(Frames::open(&[path.to_owned()], options)?, dissector)
}

pub(crate) fn forward_warnings(path: &Path, notices: Vec<Notice>, observer: &mut dyn Observer) {
    let name = path.display().to_string();
    for notice in notices {
        match notice {
            Notice::Warning(ref text) if text.starts_with(&name) => observer.notice(notice),
            Notice::Warning(text) => observer.notice(Notice::Warning(format!("{name}: {text}"))),
            Notice::Note(_) => {}
        }
    }
}
