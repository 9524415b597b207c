//! Captures from bytes.

use std::io::Cursor;

use tagwire_core::text::hex;
use tagwire_pipeline::{Frames, Options};
use tagwire_replay::{Matching, Rules, Transcript};

pub(crate) const POLL: &str = "> 02 47 45\n< 02 FD FF\n";
pub(crate) const RESET: &str = "> 02 68 6A\n< 02 00 02\n";

/// A binary frame with the checksum of operating mode, as hex.
pub(crate) fn frame(body: &[u8]) -> String {
    let bytes = [&[body.len() as u8 + 1], body].concat();
    hex(&bytes) + &hex(&[bytes.iter().fold(0, |sum, byte| sum ^ byte)])
}

pub(crate) fn exchange(request: &[u8], reply: &[u8]) -> String {
    format!("> {}\n< {}\n", frame(request), frame(reply))
}

pub(crate) fn tag_read(id: u32) -> String {
    exchange(&[0x47], &[&[0], &id.to_le_bytes()[..], &[0]].concat())
}

/// A HITAG 2 page that is read.
pub(crate) fn page(page: u8, data: u32) -> String {
    exchange(&[0x82, page], &[&[0], &data.to_be_bytes()[..]].concat())
}

/// A line of a Scotty conversation.
pub(crate) fn typed(side: char, text: &str) -> String {
    format!("{side} {}\n", hex(text.as_bytes()))
}

pub(crate) fn frames(text: &str, options: Options) -> Frames {
    let capture = tagwire_capture::read(Cursor::new(text.to_owned())).unwrap();
    Frames::from_capture(capture, options).unwrap()
}

pub(crate) fn transcript(text: &str, rules: &Rules) -> Transcript {
    let mut transcript = Transcript::default();
    for frame in frames(text, Options::default()) {
        transcript.push(&frame.unwrap(), rules);
    }
    transcript
}

pub(crate) fn loose() -> Rules {
    Rules {
        matching: Matching::Loose,
        ..Rules::default()
    }
}

pub(crate) fn ignoring(field: &str) -> Rules {
    Rules {
        ignored: vec![field.to_owned()],
        ..Rules::default()
    }
}
