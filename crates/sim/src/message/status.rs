//! Finds a description's status for what has happened.

use tagwire_core::StatusClass;
use tagwire_spec::{Command, Description};

/// The first status of this class that a reply to `command` can have.
pub(crate) fn status_of(
    description: &Description,
    command: Option<&Command>,
    class: StatusClass,
) -> Option<i32> {
    let bare = command.and_then(|it| description.group(it)?.bare_failure.as_ref());
    let status = description.status_of_class(command, class);
    Some(status.or(bare.filter(|it| it.class == class))?.code)
}

/// The first status of this class that the description gives for `command` itself.
pub(crate) fn failure_of(
    description: &Description,
    command: &Command,
    class: StatusClass,
) -> Option<i32> {
    let implied = command.replies.iter().filter_map(|layout| layout.status);
    let mut codes = implied.chain(command.failures.iter().copied());
    codes.find(|code| description.status(Some(command), *code).class == class)
}
