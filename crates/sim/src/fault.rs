//! Decides, from the seed, when the scenario's faults occur.

use std::time::Duration;

use fastrand::Rng;
use tagwire_core::{Bytes, Time};

use crate::TagId;
use crate::format::{Fault, FaultKind, Side};

const DEFAULT_DELAY: Duration = Duration::from_millis(400);
const DEFAULT_RESTART: Duration = Duration::from_millis(1500);

impl FaultKind {
    fn default_rate(self) -> f64 {
        match self {
            FaultKind::Noise | FaultKind::LostBytes => 0.01,
            FaultKind::WeakTag => 0.4,
            _ => 1.0,
        }
    }
}

/// The scenario's faults, and all chance in the readers and on the line.
#[derive(Clone, Debug)]
pub(crate) struct Faults {
    list: Vec<Fault>,
    rng: Rng,
}

impl Faults {
    pub(crate) fn new(list: Vec<Fault>, seed: u64) -> Faults {
        Faults {
            list,
            rng: Rng::with_seed(seed),
        }
    }

    fn draw(
        &mut self,
        kind: FaultKind,
        now: Time,
        hits: impl Fn(&Fault) -> bool,
    ) -> Option<&Fault> {
        self.list.iter().find(|fault| {
            let active = fault.kind == kind && hits(fault) && fault.window().visit(now).is_some();
            active && self.rng.f64() < fault.rate.map_or(kind.default_rate(), |rate| rate.0)
        })
    }

    /// Whether a fault of this kind affects what the reader at `node` does now.
    pub(crate) fn occurs(&mut self, kind: FaultKind, now: Time, node: u8) -> bool {
        self.draw(kind, now, |fault| fault.is_at(node)).is_some()
    }

    /// Whether a tag fails to answer this once.
    pub(crate) fn is_missed(&mut self, id: TagId, now: Time, node: u8) -> bool {
        let hits = |fault: &Fault| fault.is_at(node) && fault.tag.is_none_or(|tag| tag == id);
        self.draw(FaultKind::WeakTag, now, hits).is_some()
    }

    /// Whether the reader at `node` reaches a tag at `neighbour` this once.
    pub(crate) fn reaches_neighbour(&mut self, neighbour: u8, now: Time, node: u8) -> bool {
        let hits = |fault: &Fault| fault.is_at(node) && fault.neighbour == Some(neighbour);
        self.draw(FaultKind::CrossRead, now, hits).is_some()
    }

    /// How long the reader at `node` takes for what usually takes `usual`.
    pub(crate) fn latency(&mut self, usual: Duration, now: Time, node: u8) -> Duration {
        let slow = self.draw(FaultKind::Slow, now, |fault| fault.is_at(node));
        let delay = slow.map(|fault| fault.delay.map_or(DEFAULT_DELAY, |delay| delay.0));
        usual + Duration::from_micros(self.rng.u64(0..1500)) + delay.unwrap_or_default()
    }

    /// What the line makes of a byte.
    pub(crate) fn corrupt(&mut self, byte: u8, from: Side, now: Time) -> Option<u8> {
        let hits = |fault: &Fault| fault.direction.is_none_or(|side| side == from);
        if self.draw(FaultKind::LostBytes, now, hits).is_some() {
            return None;
        }
        let noisy = self.draw(FaultKind::Noise, now, hits).is_some();
        Some(if noisy {
            byte ^ 1 << self.rng.u8(0..8)
        } else {
            byte
        })
    }

    /// What is on the bus when `from` sends `frame` to or as the reader at `node`.
    pub(crate) fn drive(&mut self, frame: &[u8], from: Side, now: Time, node: u8) -> Bytes {
        let mut bytes = Bytes::from_slice(frame);
        let hits =
            |fault: &Fault| fault.is_at(node) && fault.direction.unwrap_or(Side::Reader) == from;
        if self.draw(FaultKind::CutStart, now, hits).is_some() && !bytes.is_empty() {
            bytes.remove(0);
        }
        if self.draw(FaultKind::CutEnd, now, hits).is_some() {
            bytes.pop();
        }
        // A driver that comes on makes a glitch, and one that goes off lets the line drift low.
        if self.draw(FaultKind::FloatingBus, now, hits).is_some() {
            match self.rng.bool() {
                true => bytes.insert(0, 0xFF),
                false => bytes.push(0x00),
            }
        }
        bytes
    }

    /// How long the reader at `node` is away, if switching an output restarts it now.
    pub(crate) fn restart(&mut self, now: Time, node: u8) -> Option<Duration> {
        let fault = self.draw(FaultKind::BrownOut, now, |fault| fault.is_at(node))?;
        Some(fault.delay.map_or(DEFAULT_RESTART, |delay| delay.0))
    }

    /// Whether the host leaves the reader at `node` out of this round.
    pub(crate) fn is_skipped(&mut self, now: Time, node: u8) -> bool {
        self.occurs(FaultKind::HostStall, now, node)
            || self.occurs(FaultKind::NodeDropped, now, node)
    }

    /// How many collisions a disturbed anticollision cycle imagines.
    pub(crate) fn false_collisions(&mut self) -> u16 {
        self.rng.u16(3..40)
    }
}

impl Fault {
    fn is_at(&self, node: u8) -> bool {
        self.node.is_none_or(|own| own == node)
    }
}
