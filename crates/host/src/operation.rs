//! What a request has the reader do on the air and on the line.

use tagwire_core::{Action, Frame, Protocol, Role};
use tagwire_spec::{Command, Replies, Sets};

use crate::hooks;

/// What a request has the reader do with a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TagOperation {
    /// The families of tag that it can reach.
    pub families: &'static [Protocol],
    /// Whether it goes on after its first reply.
    pub has_many_replies: bool,
}

/// The command of a frame that is not damaged.
fn command(frame: &Frame) -> Option<&'static Command> {
    tagwire_spec::reader(frame.protocol)?
        .command(frame.name)
        .filter(|_| !frame.is_damaged())
}

/// What `request` has the reader do with a tag, if anything.
pub fn tag_operation(request: &Frame) -> Option<TagOperation> {
    let command = command(request).filter(|it| it.reaches_tag() && !it.is_report)?;
    let has_many_replies = matches!(command.reply_count, Replies::List | Replies::Stream);
    let skips_tag = command
        .hook
        .is_some_and(|hook| hooks::skips_tag(hook, request));
    (!skips_tag).then_some(TagOperation {
        families: command.tags,
        has_many_replies,
    })
}

/// Whether `reply` says that no tag was found: by its status, or by giving no ID where it has no status.
pub fn says_no_tag(reply: &Frame) -> bool {
    let lacks_id = || {
        reply.action == Action::Identify && reply.role == Role::Reply && reply.field("id").is_none()
    };
    !reply.is_damaged()
        && reply
            .status
            .map_or_else(lacks_id, |status| status.is_no_tag())
}

/// The rate that a valid request asks the reader to change to. It applies after a reply that reports success.
pub fn new_baud(frame: &Frame) -> Option<u32> {
    let baud = frame
        .field("baud")
        .filter(|_| frame.role == Role::Request)?
        .as_number()?;
    command(frame).filter(|it| it.sets == Some(Sets::Baud))?;
    baud.try_into().ok()
}
