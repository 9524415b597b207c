//! Loads descriptions, and finds protocols by name.

use std::path::Path;

use tagwire_core::text::escape;
use tagwire_spec::Description;

use crate::{Error, ErrorKind};

/// Loads a TOML description of a reader or of tags.
///
/// Loading is **process-wide, and lasts until the process ends**: from now on, every decoder and
/// replay on every thread detects what the file describes, and knows it by its name. Loading the
/// same text again changes nothing, so each test may load what it needs. The library loads nothing
/// by itself, not even from the program's configuration folder.
///
/// # Errors
/// With [`ErrorKind::Description`] if the file cannot be read, has a mistake, or takes a name that
/// is built in or that another text has taken.
pub fn load_description(path: impl AsRef<Path>) -> Result<(), Error> {
    let origin = path.as_ref().to_string_lossy();
    let text = tagwire_capture::read_description(path.as_ref()).map_err(|error| {
        let message = format!("{}: {error}", escape(&origin));
        Error::new(ErrorKind::Description, message)
    })?;
    load(&origin, &text)
}

/// As [`load_description`], for a description's text, such as that of `include_str!`.
///
/// ```
/// use tagwire::{Decoder, Sender};
///
/// tagwire::load_description_text(r#"
///     format = 1
///     name = "acme"
///
///     [framing]
///     kind = "length"
///     request = ["start: AA", "length: u8", "opcode: u8", "data", "checksum"]
///     reply = ["start: AA", "length: u8", "status: u8", "data", "checksum"]
///     length_counts = ["data"]
///     checksum = { algorithm = "xor8", over = ["data"] }
///
///     [[command]]
///     name = "beep"
///     opcode = 0x07
///     request = ["times: u8"]
///     risk = "write"
/// "#)?;
/// let beep = [(Sender::Host, [0xAA, 0x01, 0x07, 0x02, 0x02])];
/// assert_eq!(Decoder::new().protocol("acme").dissect(beep)?[0].name(), "beep");
/// # Ok::<(), tagwire::Error>(())
/// ```
///
/// # Errors
/// As [`load_description`].
pub fn load_description_text(text: &str) -> Result<(), Error> {
    load("the description", text)
}

fn load(origin: &str, text: &str) -> Result<(), Error> {
    let loaded = tagwire_spec::load(origin, text).map(drop);
    loaded.map_err(|error| Error::new(ErrorKind::Description, error))
}

pub(crate) fn reader_named(name: &str) -> Result<&'static Description, Error> {
    tagwire_spec::reader_named(name).ok_or_else(|| {
        let (name, known) = (escape(name), tagwire_spec::reader_names().join(", "));
        let message = format!("there is no serial protocol `{name}`; there are {known}");
        Error::new(ErrorKind::InvalidOption, message)
    })
}

/// The options that decode as the protocol of that name, or else detect it.
pub(crate) fn decode_options(protocol: Option<&str>) -> Result<tagwire_pipeline::Options, Error> {
    let mut options = tagwire_pipeline::Options::default();
    options.host.protocol = protocol
        .map(reader_named)
        .transpose()?
        .map(|it| it.protocol);
    Ok(options)
}
