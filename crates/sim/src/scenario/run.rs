//! Sets up a scenario's readers and its host program, and plays them.

use std::time::Duration;

use fastrand::Rng;
use tagwire_core::{LineEvent, Record, Time};
use tagwire_spec::Sets;

use super::Scenario;
use crate::Simulator;
use crate::antenna::Antenna;
use crate::fault::Faults;
use crate::fields::number;
use crate::format::{Fault, TagPlan};
use crate::host::{Host, Line, Plan, Station};
use crate::message::address_of;
use crate::models::Model;
use crate::tag::Tag;

/// With every byte lost, an endless run would never give a record, so it ends after this many rounds.
const MAX_SILENT_ROUNDS: usize = 1_000_000;

/// The records of a scenario's line, in order of time. It ends with the round of polling during
/// which the scenario's duration is over, and never if the scenario has none.
#[derive(Debug)]
pub struct Run {
    model: Model,
    line: Line,
    plan: Plan,
    stations: Vec<Station>,
    rng: Rng,
    round: u32,
    end: Option<Time>,
    stopped: bool,
}

impl Simulator {
    /// The readers just after power-up, at [`Time::ZERO`].
    pub fn new(scenario: &Scenario) -> Simulator {
        let readers = scenario.readers().enumerate().map(|(place, plan)| {
            let mut antenna = Antenna::new(scenario.tags_at(place));
            for (other, neighbour) in scenario.readers().enumerate() {
                let pair = (Some(plan.node), Some(neighbour.node));
                if scenario.faults().any(|it| (it.node, it.neighbour) == pair) {
                    antenna.add_neighbour(neighbour.node, scenario.tags_at(other));
                }
            }
            scenario.model.reader(place, plan, antenna, scenario.baud())
        });
        let faults = Faults::new(scenario.faults().cloned().collect(), scenario.seed());
        Simulator::of(readers.collect(), faults, scenario.baud())
    }
}

impl Scenario {
    /// Plays the model host against the readers, in virtual time.
    pub fn run(&self) -> Run {
        Run::new(self)
    }

    /// One station for each address.
    fn stations(&self, plan: &Plan) -> Vec<Station> {
        let mut stations: Vec<Station> = Vec::new();
        for (place, reader) in self.readers().enumerate() {
            let address = address_of(self.model.description, reader.node);
            if stations.iter().all(|station| station.address != address) {
                stations.push(Station {
                    address,
                    secrets: reader.secrets.clone(),
                    tags: self.expected_tags(place, plan),
                });
            }
        }
        stations
    }

    /// One tag of each sort that the host looks for at the reader in this place.
    fn expected_tags(&self, place: usize, plan: &Plan) -> Vec<Tag> {
        let tags = self.tags_at(place).map(TagPlan::tag);
        let mut tags: Vec<Tag> = tags
            .filter(|tag| self.model.reads(tag.identity()))
            .collect();
        let default = self.model.default_tag(plan, !tags.is_empty());
        tags.extend(default.map(|id| TagPlan::new(id).tag()));
        let sort = |tag: &Tag| (tag.apparent_kind(), tag.hitag2_has("security", "crypto"));
        tags.sort_by_key(sort);
        tags.dedup_by_key(|tag| sort(tag));
        tags
    }
}

impl Run {
    fn new(scenario: &Scenario) -> Run {
        let faults: Vec<Fault> = scenario.faults().cloned().collect();
        let plan = Plan::new(scenario.host(), &faults);
        Run {
            model: scenario.model,
            line: Line::new(Simulator::new(scenario)),
            stations: scenario.stations(&plan),
            plan,
            rng: Rng::with_seed(!scenario.seed()),
            round: 0,
            end: scenario.duration().map(|duration| Time::ZERO + duration),
            stopped: false,
        }
    }

    fn for_each_station(&mut self, play: impl Fn(&mut Host)) {
        for station in &self.stations {
            play(&mut Host {
                description: self.model.description,
                line: &mut self.line,
                plan: &self.plan,
                station,
                round: self.round,
            });
        }
    }

    fn play_round(&mut self) {
        let model = self.model;
        // Every node must have the new rate before the host can change its own.
        if let Some(baud) = self
            .plan
            .host
            .set_baud
            .filter(|baud| *baud != self.line.baud())
            && let Some(command) = model
                .description
                .commands
                .iter()
                .find(|it| it.sets == Some(Sets::Baud))
        {
            self.for_each_station(|host| drop(host.ask(command.name, &[number("baud", baud)])));
        }
        self.for_each_station(|host| {
            if !host.line.skips(host.station.address) {
                model.poll(host);
            }
        });
        self.round = self.round.wrapping_add(1);
        // A host's timer is never exact.
        self.line
            .wait(self.plan.interval() + Duration::from_micros(self.rng.u64(0..800)));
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
