//! The names of frames that are no command, and of fields that no description lists.

/// A copy of a request.
pub const ECHO: &str = "echo";
/// A reply whose request is not in the capture.
pub const ORPHAN: &str = "reply";
/// A request that the description does not list.
pub const UNKNOWN: &str = "unknown";
/// A reader's prompt.
pub const PROMPT: &str = "prompt";
/// The character that aborts a line.
pub const ESCAPE: &str = "escape";
/// A line that was aborted.
pub const ABORTED: &str = "aborted";
/// A line with nothing on it.
pub const EMPTY_LINE: &str = "empty_line";
/// A tag's ID on a line of its own, which no request asked for.
pub const UNSOLICITED: &str = "unsolicited";

/// The frame names that no command may take.
pub const FRAMES: &[&str] = &[
    tagwire_core::Frame::UNFRAMED,
    ECHO,
    ORPHAN,
    UNKNOWN,
    PROMPT,
    ESCAPE,
    ABORTED,
    EMPTY_LINE,
    UNSOLICITED,
    "break",
    "bytes_lost",
    "link_down",
    "link_up",
    "line_error",
    "comment",
];

/// The fields that a dissector adds by itself.
pub const FIELDS: &[&str] = &[
    "arguments",
    "config",
    "count",
    "data",
    "id",
    "sequence",
    "text",
    "unlisted_value",
    "unverified_id",
];

/// The fields that give the first page of a command's `data`; the first that it has counts.
pub const ADDRESS_FIELDS: [&str; 3] = ["page", "address", "index"];
