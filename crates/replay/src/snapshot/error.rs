//! Why captures cannot be checked.

/// Why captures cannot be found or checked, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RunError(pub(super) String);

impl RunError {
    pub(super) fn new(cause: impl ToString) -> RunError {
        RunError(cause.to_string())
    }
}
