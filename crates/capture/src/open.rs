//! Tells a file's kind from its content.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::input::Input;
use crate::lines::decode;
use crate::warnings::Warnings;
use crate::{Capture, Contents, Error, Progress, limits, pcap, text, unpack, wrong_kind};

/// Opens a file of any kind that tagwire reads, gzipped or not. Its name plays no part.
pub fn open(path: impl AsRef<Path>) -> Result<Capture, Error> {
    let path = path.as_ref();
    let metadata = path.metadata()?;
    if metadata.is_dir() {
        return Err(Error::WrongKind("a folder".into()));
    }
    let length = metadata.is_file().then_some(metadata.len());
    open_stream(File::open(path)?, Progress::of(length))
}

/// Like [`open`], for a stream such as standard input.
pub fn read(source: impl Read + Send + 'static) -> Result<Capture, Error> {
    open_stream(source, Progress::default())
}

fn open_stream(source: impl Read + Send + 'static, progress: Progress) -> Result<Capture, Error> {
    let input = Input::new(progress.count(source), Warnings::default());
    let (kind, contents) = recognise(unpack::gunzip(input, &progress)?)?;
    Ok(Capture {
        kind,
        contents,
        progress,
    })
}

type Recognised = Result<(&'static str, Contents), Error>;

fn recognise(mut input: Input) -> Recognised {
    let head = input.peek(12)?;
    if pcap::is_pcapng(head) {
        return Ok(("pcapng", pcap::open_pcapng(input)?));
    }
    if pcap::is_classic(head) {
        return Ok(("pcap", pcap::open_classic(input)?));
    }
    let mut input = unpack::to_utf8(input)?;
    let head = text_head(&mut input)?;
    if text::has_directed_lines(&head) {
        return Ok(("text", text::open(input, true)?));
    }
    if text::is_bare_hex(&head) {
        return Ok(("hex", text::open(input, false)?));
    }
    Err(wrong_kind::by_signature(input.buffered()).unwrap_or_else(|| wrong_kind::of_text(&head)))
}

/// The start of the file as text. A live pipe is not waited on once it shows a text capture.
fn text_head(input: &mut Input) -> Result<String, Error> {
    loop {
        let buffered = input.buffered();
        let head = &buffered[..buffered.len().min(limits::HEAD)];
        let whole_lines = memchr::memrchr2(b'\n', b'\r', head).map_or(head, |end| &head[..=end]);
        let text = decode(whole_lines).into_owned();
        if head.len() == limits::HEAD || (text.ends_with('\n') && text::has_directed_lines(&text)) {
            return Ok(text);
        }
        if !input.read_more()? {
            return Ok(decode(input.buffered()).into_owned());
        }
    }
}
