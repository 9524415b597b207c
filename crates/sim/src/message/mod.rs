//! Requests and replies as values, parsed and emitted as a description says.

mod framing;
mod layout;
mod reply;
mod request;
mod status;

pub(crate) use framing::{address_of, has_address, is_packet_over, reply_address, terminator};
pub(crate) use layout::complete;
pub(crate) use reply::{Outcome, Reply};
pub(crate) use request::{Request, emit_request};
pub(crate) use status::{failure_of, status_of};
