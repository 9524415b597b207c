//! The port at which a played or simulated reader waits for its host.

use tagwire_link::{Connection, End, Settings};
use tempfile::TempDir;

use crate::{Error, ErrorKind};

/// Opens a pty, or a TCP server on the loopback address. The pty's name lasts as long as the folder.
pub(crate) fn open(is_tcp: bool, settings: Settings) -> Result<(Connection, TempDir), Error> {
    let folder = TempDir::new().map_err(failed)?;
    let end = match is_tcp {
        true => End::Listen("0".to_owned()),
        false => End::Link(folder.path().join("reader")),
    };
    Ok((Connection::open(&end, settings).map_err(failed)?, folder))
}

pub(crate) fn failed(error: impl std::error::Error) -> Error {
    Error::new(ErrorKind::Port, error)
}
