//! What the decoder of any one kind of file looks like.

use tagwire_core::{CaptureInfo, Frame};

use crate::Error;

/// Something to tell the user beside the frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// What was chosen or found out.
    Note(String),
    /// Why the frames may not be all that the user expects.
    Warning(String),
}

/// One file's frames, numbered from 1 and timed from its own start.
pub(crate) trait FrameSource: Send {
    /// What is known of the file so far.
    fn info(&self) -> &CaptureInfo;

    /// Does a bounded amount of work, and appends the frames that are final, which may be none.
    /// Gives `false` with the last of them.
    fn read(&mut self, out: &mut Vec<Frame>, notices: &mut Vec<Notice>) -> Result<bool, Error>;
}
