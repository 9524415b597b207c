//! What sending a request to real hardware could do.

use tagwire_core::{Code, Frame, Protocol, Sender, named_enum};

use crate::{binary, scotty};

named_enum! {
    /// What a request may change, least first.
    Risk {
        /// Nothing that lasts.
        Read = "read",
        /// A tag's memory, or the reader's settings or outputs.
        Write = "write",
        /// Lock bits, keys or passwords.
        Irreversible = "irreversible",
    }
}

/// What sending `frame` to a reader could do. Unknown and damaged requests count as writes.
pub fn risk(frame: &Frame) -> Risk {
    if frame.from != Sender::Host && (frame.from != Sender::Unknown || frame.bytes().is_empty()) {
        return Risk::Read;
    }
    let listed = match frame.protocol {
        _ if frame.bytes().is_empty() => Some(Risk::Read),
        Protocol::Rmxx1 | Protocol::Vegas => binary::risk(frame),
        Protocol::Scotty => scotty::risk(frame),
        _ => None,
    };
    let listed = listed.unwrap_or(Risk::Write);
    let writes_secret = listed == Risk::Write
        && frame
            .fields
            .iter()
            .any(|field| field.name == "data" && field.secret);
    if frame.has(Code::IrreversibleWrite) || (writes_secret && !frame.is_damaged()) {
        Risk::Irreversible
    } else if frame.is_damaged() || frame.has(Code::ChecksumMode) {
        listed.max(Risk::Write)
    } else {
        listed
    }
}
