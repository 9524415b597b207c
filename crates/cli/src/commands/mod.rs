//! The subcommands, a module each.

mod completions;
mod convert;
mod decode;
mod direct;
mod doctor;
mod learn;
mod monitor;
mod ports;
mod protocols;
mod regression;
mod simulate;
mod sniff;
mod survey;
mod synth;
mod wireshark;

use crate::Outcome;
use crate::descriptions::Named;

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub(crate) enum Command {
    Demo(monitor::demo::Arguments),
    Monitor(monitor::Arguments),
    Decode(decode::Arguments),
    Doctor(doctor::Arguments),
    Survey(survey::Arguments),
    Convert(convert::Arguments),
    Sniff(sniff::Arguments),
    Record(regression::record::Arguments),
    Replay(regression::replay::Arguments),
    Snapshot(regression::snapshot::Arguments),
    Diff(regression::diff::Arguments),
    Send(direct::send::Arguments),
    Probe(direct::probe::Arguments),
    Simulate(simulate::Arguments),
    Ports(ports::Arguments),
    Synth(synth::Arguments),
    Protocols(protocols::Arguments),
    Learn(learn::Arguments),
    Wireshark(wireshark::Arguments),
    Extcap(wireshark::extcap::Arguments),
    Completions(completions::Arguments),
}

impl Command {
    pub(crate) fn run(self, loaded: &Named) -> anyhow::Result<Outcome> {
        match self {
            Command::Demo(arguments) => monitor::demo::run(arguments),
            Command::Monitor(arguments) => monitor::run(arguments),
            Command::Decode(arguments) => decode::run(arguments),
            Command::Doctor(arguments) => doctor::run(arguments),
            Command::Survey(arguments) => survey::run(arguments),
            Command::Convert(arguments) => convert::run(arguments),
            Command::Sniff(arguments) => sniff::run(arguments),
            Command::Record(arguments) => regression::record::run(arguments),
            Command::Replay(arguments) => regression::replay::run(arguments),
            Command::Snapshot(arguments) => regression::snapshot::run(arguments),
            Command::Diff(arguments) => regression::diff::run(arguments),
            Command::Send(arguments) => direct::send::run(arguments),
            Command::Probe(arguments) => direct::probe::run(arguments),
            Command::Simulate(arguments) => simulate::run(arguments),
            Command::Ports(arguments) => ports::run(arguments),
            Command::Synth(arguments) => synth::run(arguments),
            Command::Protocols(arguments) => protocols::run(arguments, loaded),
            Command::Learn(arguments) => learn::run(arguments),
            Command::Wireshark(arguments) => wireshark::run(arguments),
            Command::Extcap(arguments) => wireshark::extcap::run(arguments),
            Command::Completions(arguments) => completions::run(arguments),
        }
    }
}
