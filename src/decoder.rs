//! Captures and bytes in, frames out.

use std::fmt;
use std::path::PathBuf;

use tagwire_core::text::escape;
use tagwire_core::{Chunk, Direction, Record};
use tagwire_host::Dissector;
use tagwire_pipeline::Notice;

use crate::description::decode_options;
use crate::{Error, ErrorKind, Frame, Sender};

/// How captures and bytes are to be decoded.
///
/// ```
/// use tagwire::{Decoder, Sender, Value};
///
/// let login = [(Sender::Host, [0x06, 0x4B, 0x01, 0x02, 0x03, 0x04, 0x49])];
/// let decoder = Decoder::new().protocol("rmxx1");
/// assert_eq!(decoder.dissect(login)?[0].field("password"), Some(Value::Masked));
/// assert_eq!(decoder.show_secrets().dissect(login)?[0].raw(), "064B0102030449");
/// # Ok::<(), tagwire::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is decoded until `open` or `dissect` is called"]
pub struct Decoder {
    protocol: Option<String>,
    shows_secrets: bool,
}

impl Decoder {
    /// A decoder that detects the protocol, and masks secrets.
    pub fn new() -> Decoder {
        Decoder::default()
    }

    /// Names the serial protocol, which a few frames may be too little to detect.
    pub fn protocol(mut self, name: impl Into<String>) -> Decoder {
        self.protocol = Some(name.into());
        self
    }

    /// Leaves keys and passwords in the frames.
    pub fn show_secrets(mut self) -> Decoder {
        self.shows_secrets = true;
        self
    }

    /// Opens a capture of either link, in any format that tagwire reads, or a folder of them.
    /// `-` is standard input.
    ///
    /// # Errors
    /// If the protocol is unknown, or the capture cannot be read.
    pub fn open(&self, capture: impl Into<PathBuf>) -> Result<Frames, Error> {
        let options = decode_options(self.protocol.as_deref())?;
        let frames = tagwire_pipeline::Frames::open(&[capture.into()], options);
        Ok(Frames {
            frames: frames.map_err(unreadable)?,
            decoder: self.clone(),
        })
    }

    /// Dissects the bytes of a serial line, in the order in which they were sent and in chunks of
    /// any size. Every byte is in exactly one of the frames; damage is a finding, and no error.
    ///
    /// Any sender but the host and the reader stands for a wire that carries both.
    ///
    /// # Errors
    /// If the protocol is unknown.
    pub fn dissect(
        &self,
        chunks: impl IntoIterator<Item = (Sender, impl AsRef<[u8]>)>,
    ) -> Result<Vec<Frame>, Error> {
        let options = decode_options(self.protocol.as_deref())?;
        let (mut dissector, mut frames) = (Dissector::new(options.host), Vec::new());
        for (sender, bytes) in chunks {
            let direction = match sender {
                Sender::Host => Direction::Host,
                Sender::Reader => Direction::Reader,
                Sender::Tag | Sender::Unknown => Direction::Unknown,
            };
            let chunk = Chunk::new(None, direction, bytes.as_ref());
            dissector.push(&Record::Chunk(chunk), &mut frames);
        }
        dissector.finish(&mut frames);
        Ok(frames.into_iter().map(|it| self.publish(it)).collect())
    }

    fn publish(&self, mut frame: tagwire_core::Frame) -> Frame {
        if !self.shows_secrets {
            frame.mask_secrets();
        }
        Frame(frame)
    }
}

fn unreadable(error: tagwire_pipeline::Error) -> Error {
    Error::new(ErrorKind::Capture, escape(&error.to_string()))
}

/// The frames of a capture, read as they are asked for. An error comes after all the frames before
/// it, and is the last item.
pub struct Frames {
    frames: tagwire_pipeline::Frames,
    decoder: Decoder,
}

impl Frames {
    /// Takes the warnings so far: why the frames may not be all there was, as when a file is cut
    /// short. Their wording may change.
    pub fn take_warnings(&mut self) -> Vec<String> {
        let warning = |notice| match notice {
            Notice::Warning(text) => Some(escape(&text).into_owned()),
            Notice::Note(_) => None,
        };
        let notices = self.frames.take_notices();
        notices.into_iter().filter_map(warning).collect()
    }
}

impl Iterator for Frames {
    type Item = Result<Frame, Error>;

    fn next(&mut self) -> Option<Result<Frame, Error>> {
        let frame = self.frames.next()?.map_err(unreadable);
        Some(frame.map(|frame| self.decoder.publish(frame)))
    }
}

impl fmt::Debug for Frames {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Frames")
            .field("files", &self.frames.files())
            .finish_non_exhaustive()
    }
}
