//! What a description is called and what it extends, which decides the order of loading.

use serde::Deserialize;

use crate::language::Source;

/// The keys that relate a description to others.
#[derive(Debug, Default, Deserialize)]
pub struct Outline {
    /// The name of its reader.
    pub name: Option<String>,
    /// The name of the reader that it extends.
    pub extends: Option<String>,
}

impl Outline {
    /// Reads just these keys. A text that is not TOML has neither, and loading it says why.
    pub fn of(text: &str) -> Outline {
        Source::new("", text).parse().unwrap_or_default()
    }
}
