//! The RDM630 module, which only talks: STX, an EM4100 ID and its XOR as 12 hex digits, ETX.
//!
//! The layout was read off real captures; no manual was at hand.

use tagwire_core::text::{hex, parse_hex};
use tagwire_core::{Code, Field, Frame, Protocol, Sender, Severity, Span, Value};

use crate::engine::{Incomplete, Input, Packet, PendingFrames, ProtocolDissector, Role};
use crate::unknown::these_bytes;

/// The name of its one frame.
pub(crate) const NAME: &str = "tag_read";
const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const LEN: usize = 14;

/// The frame in which an RDM630 reports `id`.
pub fn emit(id: [u8; 5]) -> Vec<u8> {
    [
        &[STX],
        hex(&id).as_bytes(),
        hex(&[xor(&id)]).as_bytes(),
        &[ETX],
    ]
    .concat()
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

#[derive(Clone)]
pub(crate) struct Rdm630;

impl ProtocolDissector for Rdm630 {
    type FrameInfo = ();

    fn protocol(&self) -> Protocol {
        Protocol::Rdm630
    }

    fn scan(&self, input: &Input) -> Result<(usize, ()), Incomplete> {
        let mut len = 1;
        while len < 2 * LEN
            && input.bytes[len - 1] != ETX
            && input.byte(len)?.is_some_and(|next| next != STX)
        {
            len += 1;
        }
        Ok((len, ()))
    }

    fn classify(&mut self, frame: &mut Frame, (): &()) -> Role {
        if frame.from == Sender::Unknown && frame.bytes()[0] == STX {
            frame.from = Sender::Reader;
        }
        Role::Other
    }

    fn dissect(&mut self, Packet { mut frame, .. }: Packet<()>, pending: &mut PendingFrames) {
        if frame.from == Sender::Reader && frame.bytes()[0] == STX {
            frame.name = NAME;
        }
        // One fault makes one odd byte. More may be another protocol's traffic, with its secrets.
        let is_odd = |byte: &&u8| !byte.is_ascii_hexdigit() && ![STX, ETX].contains(byte);
        if frame.bytes().iter().filter(is_odd).count() > 1 {
            frame.secret.mark(0..frame.bytes().len());
        }
        match read_id(&frame) {
            Ok(_) if frame.is_damaged() => {}
            Ok(id) => frame.fields.push(Field::new("id", id, Span::bytes(1, 10))),
            Err((code, message)) => frame.raise(code, Severity::Error, message),
        }
        pending.add(frame);
    }
}

fn read_id(frame: &Frame) -> Result<Value, (Code, String)> {
    let len = frame.bytes().len();
    let digits = match frame.bytes() {
        _ if frame.name != NAME => {
            return Err((
                Code::Unframed,
                format!("expected STX from the reader, but got {}", these_bytes(len)),
            ));
        }
        [STX, digits @ .., ETX] if len == LEN => digits,
        _ if len < LEN => {
            return Err((
                Code::Truncated,
                format!("expected {LEN} bytes, but got {len}"),
            ));
        }
        _ => {
            return Err((
                Code::BadLength,
                format!("expected ETX as byte {LEN}, but it is not there"),
            ));
        }
    };
    match std::str::from_utf8(digits)
        .ok()
        .and_then(parse_hex)
        .as_deref()
    {
        Some([id @ .., check]) if id.len() == 5 && xor(id) == *check => Ok(Value::hex(id)),
        Some([id @ .., check]) if id.len() == 5 => Err((
            Code::BadChecksum,
            format!("expected checksum {:02X}, but got {check:02X}", xor(id)),
        )),
        _ => Err((
            Code::BadChecksum,
            "expected 12 hex digits, but got other characters".to_owned(),
        )),
    }
}
