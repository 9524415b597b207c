//! The bytes of a line as they are, as `cat /dev/ttyUSB0 > FILE` saves them.

use tagwire_core::Direction;

use super::chunk;
use super::evidence::framed_share;
use crate::input::Input;
use crate::records::{self, Output, Parser};
use crate::{Contents, Error, wrong_kind};

const CHUNK: usize = 32;
const EXAMINED: usize = 8192;

/// Any file could be read this way, so only one with readers' frames in it is.
pub(crate) fn is_raw(head: &[u8]) -> bool {
    let head = &head[..head.len().min(EXAMINED)];
    // Some signatures are as short as two bytes, which traffic can start with too.
    let needed = || {
        if wrong_kind::by_signature(head).is_some() {
            0.9
        } else {
            0.25
        }
    };
    wrong_kind::is_binary(head) && framed_share(head) >= needed()
}

pub(crate) fn open(input: Input) -> Result<Contents, Error> {
    let warnings = input.warnings.clone();
    records::open(Raw(input), warnings)
}

struct Raw(Input);

impl Parser for Raw {
    fn step(&mut self, out: &mut Output) -> Result<bool, Error> {
        let count = self.0.peek(1)?.len().min(CHUNK);
        if count > 0 {
            out.push(chunk(None, Direction::Unknown, self.0.advance(count)));
        }
        Ok(count > 0)
    }
}
