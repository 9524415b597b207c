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
        Some(first) if first.starts_with(['{', '[']) && head.contains("\":") => "JSON".into(),
        Some(first) => format!("prose or other text (it starts with {})", quoted(first)),
    })
}
