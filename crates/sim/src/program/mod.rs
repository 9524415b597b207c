//! A model host program, played against the simulated readers in virtual time.

mod binary;
mod line;
mod plan;
mod scotty;

use std::time::Duration;

use fastrand::Rng;
use tagwire_core::{LineEvent, Protocol, Record, Time};

use line::Line;
use plan::{Plan, Station};

use crate::Scenario;

/// With every byte lost, an endless run would never give a record, so it ends after this many rounds.
const MAX_SILENT_ROUNDS: usize = 1_000_000;

/// The records of a scenario's line, in order of time. It ends with the round of polling during
/// which the scenario's duration is over, and never if the scenario has none.
#[derive(Debug)]
pub struct Run {
    line: Line,
    plan: Plan,
    stations: Vec<Station>,
    rng: Rng,
    round: u32,
    end: Option<Time>,
    stopped: bool,
}

impl Run {
    pub(crate) fn new(scenario: &Scenario) -> Run {
        let plan = Plan::new(scenario);
        Run {
            line: Line::new(scenario),
            stations: plan.stations(scenario),
            plan,
            rng: Rng::with_seed(!scenario.seed()),
            round: 0,
            end: scenario.duration().map(|duration| Time::ZERO + duration),
            stopped: false,
        }
    }

    fn play_round(&mut self) {
        let Run {
            line, plan, round, ..
        } = self;
        // Every node must have the new rate before the host can change its own.
        if let Some(baud) = plan.host.set_baud.filter(|baud| *baud != line.baud()) {
            for station in &self.stations {
                binary::Host {
                    line,
                    plan,
                    station,
                    round: *round,
                }
                .set_baud(baud);
            }
        }
        for station in &self.stations {
            match plan.protocol {
                Protocol::Scotty => scotty::Host {
                    line,
                    plan,
                    round: *round,
                }
                .poll(station),
                _ => binary::Host {
                    line,
                    plan,
                    station,
                    round: *round,
                }
                .poll(),
            }
        }
        *round = round.wrapping_add(1);
        // A host's timer is never exact.
        line.wait(plan.interval() + Duration::from_micros(self.rng.u64(0..800)));
    }
}

impl Iterator for Run {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        for _ in 0..MAX_SILENT_ROUNDS {
            if let Some(record) = self.line.take_record() {
                return Some(record);
            }
            if self.stopped || self.end.is_some_and(|end| self.line.now() >= end) {
                break;
            }
            self.play_round();
        }
        if !std::mem::replace(&mut self.stopped, true) {
            self.line.mark(LineEvent::Stopped);
        }
        self.line.take_record()
    }
}
