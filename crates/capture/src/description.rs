//! Reads the file of a reader's or a tag's description.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;
use tagwire_spec::MOST_BYTES;

/// The text of a description, which is UTF-8, or UTF-16 with a byte order mark.
pub fn read_description(path: &Path) -> io::Result<String> {
    let mut decoder = DecodeReaderBytesBuilder::new();
    let decoded = decoder.strip_bom(true).build(File::open(path)?);
    let mut bytes = Vec::new();
    (decoded.take(MOST_BYTES as u64 + 1)).read_to_end(&mut bytes)?;
    let refuse = |why: &str| Err(io::Error::new(io::ErrorKind::InvalidData, why));
    if bytes.contains(&0) {
        return refuse("this is a binary file, and a description is TOML");
    }
    if bytes.len() > MOST_BYTES {
        return refuse(&format!(
            "a description may have at most {MOST_BYTES} bytes"
        ));
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
