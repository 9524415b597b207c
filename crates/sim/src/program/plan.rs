//! What the model host does: what the scenario asks, and what its faults need in order to show.

use std::time::Duration;

use tagwire_core::Protocol;

use crate::Scenario;
use crate::scenario::{FaultKind, HostPlan, Mistake, TagPlan, Task};
use crate::simulator::ms;
use crate::tag::Tag;

/// A reader that the host knows of.
#[derive(Clone, Debug)]
pub(super) struct Station {
    pub(super) node: Option<u8>,
    pub(super) keyinit_password: [u8; 4],
    /// One tag of each sort that comes to it, as the host believes it to be.
    pub(super) tags: Vec<Tag>,
}

#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub(super) protocol: Protocol,
    pub(super) host: HostPlan,
    /// Whether the host asks for anticollision in one command, which reports its failures.
    pub(super) counts_collisions: bool,
}

impl Plan {
    pub(super) fn new(scenario: &Scenario) -> Plan {
        let mut host = scenario.host();
        let for_faults = scenario.faults().filter_map(|fault| match fault.kind {
            FaultKind::AntennaOverload => Some(Task::Antenna),
            FaultKind::WrongKey => Some(Task::Authenticate),
            FaultKind::LowEnergy => Some(Task::Write),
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
            protocol: scenario.protocol(),
            host,
            counts_collisions: scenario
                .faults()
                .any(|fault| fault.kind == FaultKind::FalseCollisions),
        }
    }

    pub(super) fn does(&self, task: Task) -> bool {
        self.host.tasks.contains(&task)
    }

    pub(super) fn makes(&self, mistake: Mistake) -> bool {
        self.host.mistakes.contains(&mistake)
    }

    /// The pause between two rounds of polling.
    pub(super) fn interval(&self) -> Duration {
        self.host.interval.map_or(ms(100), |seconds| seconds.0)
    }

    /// How long the host waits for a reply.
    pub(super) fn timeout(&self) -> Duration {
        self.host.timeout.map_or(ms(1000), |seconds| seconds.0)
    }

    /// One station for each address.
    pub(super) fn stations(&self, scenario: &Scenario) -> Vec<Station> {
        let mut stations: Vec<Station> = Vec::new();
        for (place, reader) in scenario.readers().enumerate() {
            let node = Some(reader.node).filter(|node| *node != 0);
            if stations.iter().all(|station| station.node != node) {
                let password = reader.secrets.get("keyinit_password");
                stations.push(Station {
                    node,
                    keyinit_password: password.map_or([0; 4], |word| word.0),
                    tags: self.expected(scenario.tags_at(place)),
                });
            }
        }
        stations
    }

    fn expected<'a>(&self, plans: impl Iterator<Item = &'a TagPlan>) -> Vec<Tag> {
        let mut tags: Vec<Tag> = plans
            .filter(|plan| plan.id.is_read_by(self.protocol))
            .map(Tag::new)
            .collect();
        let interrupts = self.makes(Mistake::ResetDuringRead) || self.makes(Mistake::OutOfTurn);
        let usual = match self.protocol {
            Protocol::Rmxx1 if interrupts => Some("em4100:0000000000"),
            _ if !tags.is_empty() => None,
            Protocol::Scotty => Some("em4100:0000000000"),
            _ => Some("hitag1:00000000"),
        };
        tags.extend(
            usual
                .and_then(|id| id.parse().ok())
                .map(|id| Tag::new(&TagPlan::new(id))),
        );
        let sort = |tag: &Tag| (apparent_kind(tag), tag.hitag2_has("security", "crypto"));
        tags.sort_by_key(sort);
        tags.dedup_by_key(|tag| sort(tag));
        tags
    }
}

/// The family that a reader takes a tag for.
pub(super) fn apparent_kind(tag: &Tag) -> Protocol {
    match tag.id.kind() {
        _ if tag.hitag2_has("tag_mode", "public_a") => Protocol::Em4100,
        _ if tag.hitag2_has("tag_mode", "public_b") => Protocol::FdxB,
        kind => kind,
    }
}
