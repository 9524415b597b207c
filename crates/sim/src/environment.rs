//! What all readers on a line share.

use std::time::Duration;

use tagwire_core::Time;

use crate::fault::Faults;
use crate::wire::Wire;

/// The clock, the faults, and the wire to the host.
#[derive(Debug)]
pub(crate) struct Environment {
    pub(crate) now: Time,
    pub(crate) faults: Faults,
    pub(crate) wire: Wire,
}

/// Milliseconds, in which the readers' latencies are given.
pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
