//! Notes and warnings that accompany the frames.

/// Something to tell the user beside the frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// What was chosen or found out.
    Note(String),
    /// Why the frames may not be all that the user expects.
    Warning(String),
}

impl Notice {
    /// Prefixes the notice with a file's name.
    pub(crate) fn about(mut self, name: Option<&str>) -> Notice {
        let (Notice::Note(text) | Notice::Warning(text)) = &mut self;
        if let Some(name) = name {
            *text = format!("{name}: {text}");
        }
        self
    }
}
