//! Why frames cannot be had.

/// Why frames cannot be had.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file cannot be read.
    #[error(transparent)]
    Capture(#[from] tagwire_capture::Error),
    /// A folder holds nothing to read.
    #[error("this folder holds no capture")]
    EmptyFolder,
    /// No file was named.
    #[error("no capture was given")]
    NoFiles,
    /// There are more files than frames can name as their source.
    #[error("more than {0} files cannot be read as one capture")]
    TooManyFiles(usize),
    /// The file was recognised, but what it holds cannot be decoded.
    #[error("{0}")]
    Undecodable(String),
    /// Files cannot be put side by side as asked.
    #[error("--offset: {0}")]
    Offset(String),
    /// Any of these, with the file's name.
    #[error("{name}: {cause}")]
    InFile {
        /// The file, as the user named it.
        name: String,
        /// What went wrong there.
        cause: Box<Error>,
    },
}

impl Error {
    pub(crate) fn in_file(name: &str, cause: impl Into<Error>) -> Error {
        Error::InFile {
            name: name.to_owned(),
            cause: Box::new(cause.into()),
        }
    }
}
