//! What the model host does: what the scenario asks, and what its faults need in order to show.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::environment::ms;
use crate::format::{Fault, FaultKind, HostPlan, Mistake, Task, Word};
use crate::tag::Tag;

/// A reader that the host knows of.
#[derive(Clone, Debug)]
pub(crate) struct Station {
    pub(crate) address: Option<u8>,
    pub(crate) secrets: BTreeMap<String, Word>,
    /// One tag of each sort that comes to it, as the host believes it to be.
    pub(crate) tags: Vec<Tag>,
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) host: HostPlan,
    /// Whether the host asks for anticollision in one command, which reports its failures.
    pub(crate) counts_collisions: bool,
}

impl Plan {
    pub(crate) fn new(mut host: HostPlan, faults: &[Fault]) -> Plan {
        let for_faults = faults.iter().filter_map(|fault| match fault.kind {
            FaultKind::AntennaOverload => Some(Task::Antenna),
            FaultKind::WrongKey => Some(Task::Authenticate),
            FaultKind::LowEnergy => Some(Task::Write),
            FaultKind::BrownOut => Some(Task::Door),
            FaultKind::EepromFailure => Some(Task::Eeprom),
            _ => None,
        });
        let for_mistakes = host.mistakes.iter().filter_map(|mistake| match mistake {
            Mistake::FftWait => Some(Task::Fft),
            Mistake::ChecksumMode => Some(Task::Keyinit),
            Mistake::UnverifiedWrite => Some(Task::Write),
            _ => None,
        });
        let needed: Vec<Task> = for_faults.chain(for_mistakes).collect();
        host.tasks.extend(needed);
        Plan {
            host,
            counts_collisions: faults
                .iter()
                .any(|fault| fault.kind == FaultKind::FalseCollisions),
        }
    }

    pub(crate) fn does(&self, task: Task) -> bool {
        self.host.tasks.contains(&task)
    }

    pub(crate) fn makes(&self, mistake: Mistake) -> bool {
        self.host.mistakes.contains(&mistake)
    }

    /// The pause between two rounds of polling.
    pub(crate) fn interval(&self) -> Duration {
        self.host.interval.map_or(ms(100), |seconds| seconds.0)
    }

    /// How long the host waits for a reply.
    pub(crate) fn timeout(&self) -> Duration {
        self.host.timeout.map_or(ms(1000), |seconds| seconds.0)
    }
}
