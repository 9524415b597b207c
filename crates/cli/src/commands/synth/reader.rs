//! The serial line of a simulated reader, beside the air.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tagwire_air::synth::{Recording, Signal};
use tagwire_air::uart::Setting;
use tagwire_capture::LogicChannel;
use tagwire_core::Protocol::{self, Rdm630, Rmxx1, Scotty, Vegas};
use tagwire_core::text::parse_hex;
use tagwire_core::{Time, Value};
use tagwire_sim::{Overrides, Scenario, Simulator};

use super::NamedTag;

const LINE: Setting = Setting::plain(9600);
const LEAST_SAMPLES_PER_BIT: u32 = 4;

/// The seconds of calm before a request, and after a reply.
const CALM: f64 = 0.02;

/// As many samples as one tag's signal may have.
const MOST_SAMPLES: usize = 50_000_000;

/// A reader, and what it makes of each tag.
pub(super) struct Reader {
    pub(super) protocol: Protocol,
    /// In place of the tag's own ID; `none` for no tag.
    pub(super) reports: Option<String>,
}

impl Reader {
    /// For each tag in turn: the host's request, the air, and the reader's reply.
    pub(super) fn record(
        &self,
        tags: &[NamedTag],
        recording: &Recording,
    ) -> anyhow::Result<(Signal, Vec<LogicChannel>)> {
        let mut whole: Option<Signal> = None;
        let mut wires = ["host", "reader"].map(|name| LogicChannel {
            name,
            levels: Vec::new(),
        });
        for tag in tags {
            let (request, reply) = self.exchange(tag)?;
            let stay = recording.of(std::slice::from_ref(&tag.signal))?;
            let air = whole.get_or_insert_with(|| Signal {
                samples: Vec::new(),
                ..stay
            });
            let (rate, least) = (air.rate, LINE.baud * LEAST_SAMPLES_PER_BIT);
            ensure!(
                rate >= least.into(),
                "a serial line needs {least} samples a second"
            );
            let is_alike = (stay.rate, stay.is_carrier) == (rate, air.is_carrier);
            ensure!(is_alike, "a tiris tag among others needs --carrier");
            let (calm, [host, reader]) = ((CALM * rate) as usize, &mut wires);
            let rest = if air.is_carrier { 0.0 } else { 1.0 };

            send(&mut host.levels, air.samples.len() + calm, &request, rate);
            air.samples.resize(host.levels.len(), rest);
            air.samples.extend(stay.samples);
            send(&mut reader.levels, air.samples.len(), &reply, rate);
            air.samples.resize(reader.levels.len() + calm, rest);
            let fits = air.samples.len() <= MOST_SAMPLES;
            ensure!(fits, tagwire_air::synth::Error::TooLong);
        }
        let air = whole.context("no tag was given")?;
        for wire in &mut wires {
            wire.levels.resize(air.samples.len(), true);
        }
        Ok((air, wires.into()))
    }

    /// What the host asks to learn the tag's ID, and the reader's reply.
    fn exchange(&self, tag: &NamedTag) -> anyhow::Result<(Vec<u8>, Vec<u8>)> {
        let (protocol, kind) = (self.protocol, tag.kind.as_str());
        let id = Some(self.reports.as_ref().unwrap_or(&tag.id)).filter(|id| *id != "none");
        let (name, values): (_, &[_]) = match (protocol, kind) {
            (Rdm630, "em4100") => return Ok((Vec::new(), rdm630_report(id)?)),
            (Rmxx1 | Vegas, "hitag1") | (Rmxx1, "hitag-s") => ("get_snr", &[]),
            (Rmxx1, "hitag2") => ("ht2_get_snr", &[("security", Value::Word("password"))]),
            (Rmxx1, "em4100") => ("ht2_read_miro", &[]),
            (Rmxx1, "fdx-b") => ("ht2_read_public_b", &[]),
            (Scotty, "hitag1" | "hitag-s") => ("hc", &[]),
            (Scotty, "hitag2") => ("h2s", &[]),
            (Scotty, "em4100") => ("ru", &[]),
            (Scotty, "fdx-b") => ("rz", &[]),
            (Scotty, "trovan") => ("rt", &[]),
            (Scotty, "tiris") => ("xr", &[]),
            _ => bail!("--reader: {protocol} has no command that asks a {kind} tag for its ID"),
        };
        let request = tagwire_host::request(protocol, name, values, None)?;
        let held = id.map(|id| format!("{kind}:{id}").parse()).transpose();
        let overrides = Overrides {
            protocol: Some(protocol),
            tags: held
                .map_err(|why: String| anyhow!(why))?
                .into_iter()
                .collect(),
            ..Overrides::default()
        };
        let mut reader = Simulator::new(&Scenario::parse_with(Scenario::EMPTY, overrides)?);
        let [asked, answered] = [1, 2].map(|it| Time::ZERO + Duration::from_secs(it));
        // What it prints at power-up came before the recording.
        reader.transmit(asked);
        reader.receive(asked, &request);
        Ok((request, reader.transmit(answered).to_vec()))
    }
}

fn rdm630_report(id: Option<&String>) -> anyhow::Result<Vec<u8>> {
    let Some(id) = id else {
        return Ok(Vec::new());
    };
    let bytes = parse_hex(id).and_then(|bytes| bytes.try_into().ok());
    let bytes = bytes.context("an em4100 ID is 10 hex digits")?;
    Ok(tagwire_host::rdm630_frame(bytes))
}

/// Leaves `wire` idle up to the sample `start`, and then sends `bytes` on it.
fn send(wire: &mut Vec<bool>, start: usize, bytes: &[u8], rate: f64) {
    wire.resize(start, true);
    let bits = bytes.iter().flat_map(|&byte| LINE.levels(byte));
    for (sent, is_high) in (1..).zip(bits) {
        let end = f64::from(sent) * rate / f64::from(LINE.baud);
        wire.resize(start + end as usize, is_high);
    }
}
