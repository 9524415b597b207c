//! The times that a description sets, and the margins on top of them.

use std::time::Duration;

use tagwire_core::{Frame, StatusClass};
use tagwire_spec::Description;

/// What is added to a manual's time where being late costs nothing.
pub(crate) const MARGIN: Duration = Duration::from_millis(10);

/// The longest pause within a frame where no description gives one.
const DEFAULT_BYTE_GAP: Duration = Duration::from_millis(150);

/// The longest pause that a frame may have.
pub(crate) fn byte_gap(reader: Option<&Description>) -> Duration {
    let stated = reader.and_then(|it| it.byte_gap);
    stated.unwrap_or(DEFAULT_BYTE_GAP)
}

/// The silence after which a side has surely finished. Adapters and networks add pauses of their
/// own, so a short byte gap does not shorten it.
pub(crate) fn idle_time(reader: Option<&Description>) -> Duration {
    2 * byte_gap(reader).max(DEFAULT_BYTE_GAP)
}

/// The silence that a reader needs after it has rejected a request.
fn rejection_wait(reader: &Description) -> Option<Duration> {
    reader.status_of_class(None, StatusClass::Rejected)?.wait
}

/// The silence that ends a damaged frame, and after which the reader takes requests again.
pub(crate) fn recovery_time(reader: Option<&Description>) -> Duration {
    let wait = reader.and_then(rejection_wait).unwrap_or_default();
    wait.max(byte_gap(reader)) + MARGIN
}

/// The silence that the description demands of the host after `frames`.
pub(crate) fn required_pause<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> Duration {
    let pause = |frame: &Frame| {
        let reader = tagwire_spec::reader(frame.protocol)?;
        if frame.is_damaged() {
            return rejection_wait(reader).or(reader.byte_gap);
        }
        let command = reader.command(frame.name);
        let status = frame
            .status
            .and_then(|it| reader.listed_status(command, it.code));
        let succeeded = command.filter(|_| crate::has_succeeded(frame) == Some(true));
        (status.and_then(|it| it.wait)).max(succeeded.and_then(|it| it.wait_after))
    };
    frames
        .into_iter()
        .filter_map(pause)
        .max()
        .unwrap_or_default()
}
