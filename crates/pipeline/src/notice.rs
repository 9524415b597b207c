//! What is said beside the frames.

/// Something to tell the user beside the frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// What was chosen or found out.
    Note(String),
    /// Why the frames may not be all that the user expects.
    Warning(String),
}

impl Notice {
    /// Puts a file's name before what is said about it.
    pub(crate) fn about(mut self, name: Option<&str>) -> Notice {
        let (Notice::Note(text) | Notice::Warning(text)) = &mut self;
        if let Some(name) = name {
            *text = format!("{name}: {text}");
        }
        self
    }
}
