//! Names for files that are none of ours.

use infer::MatcherType;

use crate::Error;
use crate::error::quoted;
use crate::lines::head_lines;

/// What `head` is the start of, if it bears a known signature.
pub(crate) fn by_signature(head: &[u8]) -> Option<Error> {
    let kind = infer::get(head)?;
    let format = kind.extension().to_uppercase();
    Some(Error::WrongKind(
        match (kind.extension(), kind.matcher_type()) {
            ("pdf" | "rtf" | "ps" | "html" | "xml", _) => format!("a document ({format})"),
            ("sqlite", _) => "a database (SQLite)".into(),
            ("sh", _) => "a script".into(),
            ("der" | "pem", _) => "a certificate or key".into(),
            ("msi", _) => "an older Office document or an installer".into(),
            (_, MatcherType::App) => format!("an executable program ({format})"),
            (_, MatcherType::Archive) => format!("an archive to unpack first ({format})"),
            (_, MatcherType::Audio) => format!("audio in a format other than WAV ({format})"),
            (_, MatcherType::Doc) => format!("an Office document ({format})"),
            (_, MatcherType::Image) => format!("an image ({format})"),
            (_, MatcherType::Video) => format!("a video ({format})"),
            _ => format!("a file of type {format}"),
        },
    ))
}

/// What text that no reader claims seems to be.
pub(crate) fn of_text(head: &str) -> Error {
    let mut lines = head_lines(head);
    Error::WrongKind(match lines.clone().next() {
        None => "an empty file".into(),
        Some(_) if lines.all(|line| line.starts_with('#')) => {
            "text with nothing but comments".into()
        }
        Some(first) if first.starts_with('{') && head.contains("\"findings\"") => {
            "tagwire's JSON output".into()
        }
        Some(first) if first.starts_with("n,time,timestamp,") => "tagwire's CSV output".into(),
        Some(first) if first.starts_with("tagwire snapshot ") => {
            "a snapshot (name the capture beside it)".into()
        }
        Some(first) if first.starts_with(['{', '[']) && head.contains("\":") => "JSON".into(),
        Some(first) => format!("prose or other text (it starts with {})", quoted(first)),
    })
}

/// True if `head` has more control codes than text does. Zeros at the end are what a crash leaves.
pub(crate) fn is_binary(head: &[u8]) -> bool {
    let end = head
        .iter()
        .rposition(|byte| *byte != 0)
        .map_or(head.len(), |last| last + 1);
    let is_control = |byte: &&u8| matches!(byte, 0..=6 | 0x0E..=0x19 | 0x1C..=0x1F);
    head[..end].iter().filter(is_control).count() * 25 > end
}

/// What binary data without a signature is called.
pub(crate) fn of_binary() -> Error {
    Error::WrongKind("binary data with no reader's frames in it (if it did come off a serial line, pass it through xxd)".into())
}

/// What the output of `od` or `hexdump` is called where no importer reads it.
pub(crate) fn of_dump() -> Error {
    Error::WrongKind(
        "a dump in octal, decimal or characters (make it with xxd or hexdump -C)".into(),
    )
}
