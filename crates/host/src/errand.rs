//! What a request sends the reader to do on the air.

use tagwire_core::Frame;
use tagwire_core::Protocol::{
    self, Em4x50, Em4100, Em4305, FdxB, Hitag1, Hitag2, HitagS, Rmxx1, Scotty, T55xx, Tiris,
    Trovan, Vegas,
};

use crate::binary::{self, code};
use crate::scotty::{self, Answer, Group};

/// The one poll that has no status, and reports "no tag" by giving no ID.
const KEYBOARD_POLL: &str = "poll_kb_tags";

/// A request's business with a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errand {
    /// The families of tag that it can reach.
    pub families: &'static [Protocol],
    /// Whether it goes on after its first reply.
    pub has_many_replies: bool,
}

/// What `request` wants of a tag, if anything.
pub fn errand(request: &Frame) -> Option<Errand> {
    match request.protocol {
        _ if request.is_damaged() => None,
        Rmxx1 | Vegas => binary_errand(request),
        Scotty => scotty_errand(scotty::Command::named(request.name)?),
        _ => None,
    }
}

/// Whether `reply` says that no tag was found.
pub fn says_no_tag(reply: &Frame) -> bool {
    match reply.status {
        _ if reply.is_damaged() => false,
        Some(status) if reply.protocol == Scotty => status.is_no_tag(),
        Some(status) => status.code == i32::from(code::NO_TAG),
        None => reply.name == KEYBOARD_POLL && reply.field("id").is_none(),
    }
}

fn binary_errand(request: &Frame) -> Option<Errand> {
    let command = binary::Command::named(request.protocol, request.name)?;
    let families: &[Protocol] = match command.name {
        _ if !command.effect.reaches_tag() => return None,
        KEYBOARD_POLL if request.field("tag_type")?.to_string() == "none" => return None,
        KEYBOARD_POLL => &[Hitag1, HitagS, Hitag2],
        "ht2_read_miro" => &[Em4100],
        "ht2_read_public_b" => &[FdxB],
        "ht2_poll_tags" | "ht2_read_ttf" => &[Hitag1, HitagS, Hitag2, Em4100, FdxB],
        name if name.starts_with("ht2_") => &[Hitag2],
        _ => &[Hitag1, HitagS],
    };
    Some(Errand {
        families,
        has_many_replies: command.lists(),
    })
}

fn scotty_errand(command: &scotty::Command) -> Option<Errand> {
    let families: &[Protocol] = match command.group {
        Group::System => return None,
        Group::ReadOnly if matches!(command.mnemonic, "ru" | "rv") => &[Em4100],
        Group::ReadOnly => &[Trovan],
        Group::FdxB => &[FdxB],
        Group::Tiris | Group::TirisMultipage => &[Tiris],
        Group::Em4305 => &[Em4305],
        Group::Hitag1 | Group::Safer => &[Hitag1, HitagS],
        Group::Hitag2 => &[Hitag2],
        Group::Q5 => &[T55xx],
        Group::Titan => &[Em4x50],
    };
    Some(Errand {
        families,
        has_many_replies: command.answer == Answer::Stream,
    })
}
