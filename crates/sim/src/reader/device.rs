//! What a reader does with a request, apart from how the request came.

use std::fmt::Debug;
use std::time::Duration;

use tagwire_core::StatusClass;
use tagwire_spec::{Command, Description};

use crate::antenna::Antenna;
use crate::environment::Environment;
use crate::message::{Reply, Request, status_of};

/// A reader's commands. Framing, modes, addresses, rates and waiting for a tag are not its concern.
pub(crate) trait Device: Debug + Send {
    fn antenna(&mut self) -> &mut Antenna;

    /// Runs a command. No reply is silence.
    fn execute(&mut self, request: &Request, env: &mut Environment) -> Vec<Reply>;

    /// Looks once for a tag, for a report or for a command that waits for one.
    fn poll(&mut self, request: &Request) -> Option<Reply>;

    /// The usual time until a reply of `len` bytes starts. A rejected request has no command.
    fn latency(&self, command: Option<&Command>, failure: Option<i32>, len: usize) -> Duration;

    /// False for a described command that it rejects all the same.
    fn implements(&self, _: &Command) -> bool {
        true
    }

    /// True for a command that switches a relay or a lamp.
    fn switches_output(&self, _: &Command) -> bool {
        false
    }

    /// The status with which it rejects a packet or a line; `None` for silence.
    fn reject(&mut self, description: &Description, _wire: &[u8]) -> Option<i32> {
        status_of(description, None, StatusClass::Rejected)
    }

    /// The serial number by which a host can give it an address.
    fn serial(&self) -> Option<&str> {
        None
    }
}
