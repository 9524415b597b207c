//! What a host and a replayed reader said.

use std::fmt;

/// What a host and a replayed reader said, a frame a line, as in a `.snap` file.
///
/// It holds no times and no secrets, so its [`Display`](fmt::Display) is the same in every run.
#[derive(Clone, PartialEq, Eq)]
pub struct Conversation {
    pub(crate) lines: Vec<String>,
}

impl fmt::Display for Conversation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines
            .iter()
            .try_for_each(|line| writeln!(out, "{line}"))
    }
}

impl fmt::Debug for Conversation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(&self.lines).finish()
    }
}
