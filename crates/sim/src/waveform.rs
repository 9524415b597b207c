//! The serial line of a simulated reader, beside the air.

use std::str::FromStr;
use std::time::Duration;

use tagwire_air::synth::{Recording, Signal, Tag};
use tagwire_air::uart::Setting;
use tagwire_core::Protocol::{self, Rdm630, Rmxx1, Scotty, Vegas};
use tagwire_core::text::parse_hex;
use tagwire_core::{Time, Value};

use crate::{Overrides, Scenario, Simulator};

const LINE: Setting = Setting::plain(9600);
const MIN_SAMPLES_PER_BIT: u32 = 4;

/// The seconds of idle line before a request, and after a reply.
const IDLE_SECONDS: f64 = 0.02;

/// As many samples as one tag's signal may have.
const MAX_SAMPLES: usize = 50_000_000;

/// Why a reader cannot be recorded, in words for the user.
type Error = Box<dyn std::error::Error + Send + Sync>;

/// A tag as `KIND:ID` names it.
#[derive(Clone)]
pub struct NamedTag {
    kind: String,
    id: String,
    /// What it sends on the air.
    pub signal: Tag,
}

impl FromStr for NamedTag {
    type Err = tagwire_air::synth::Error;

    fn from_str(text: &str) -> Result<NamedTag, Self::Err> {
        let (kind, id) = text.split_once(':').unwrap_or_default();
        Ok(NamedTag {
            kind: kind.to_lowercase(),
            id: id.to_owned(),
            signal: text.parse()?,
        })
    }
}

/// A reader whose serial line is recorded beside the air.
pub struct RecordedReader {
    /// Its serial protocol.
    pub protocol: Protocol,
    /// The ID that it gives in place of the tag's own; `none` for no tag.
    pub reports: Option<String>,
}

impl RecordedReader {
    /// For each tag in turn: the host's request, the air, and the reader's reply. Returns the air,
    /// and the levels of the host's wire and of the reader's.
    pub fn record(
        &self,
        tags: &[NamedTag],
        recording: &Recording,
    ) -> Result<(Signal, [Vec<bool>; 2]), Error> {
        let mut whole: Option<Signal> = None;
        let mut wires = [Vec::new(), Vec::new()];
        for tag in tags {
            let (request, reply) = self.exchange(tag)?;
            let stay = recording.of(std::slice::from_ref(&tag.signal))?;
            let air = whole.get_or_insert_with(|| Signal {
                samples: Vec::new(),
                ..stay
            });
            let (rate, least) = (air.rate, LINE.baud * MIN_SAMPLES_PER_BIT);
            if rate < least.into() {
                return Err(format!("a serial line needs {least} samples a second").into());
            }
            if (stay.rate, stay.is_carrier) != (rate, air.is_carrier) {
                return Err("a tiris tag among others needs --carrier".into());
            }
            let (idle, [host, reader]) = ((IDLE_SECONDS * rate) as usize, &mut wires);
            let rest = if air.is_carrier { 0.0 } else { 1.0 };

            send(host, air.samples.len() + idle, &request, rate);
            air.samples.resize(host.len(), rest);
            air.samples.extend(stay.samples);
            send(reader, air.samples.len(), &reply, rate);
            air.samples.resize(reader.len() + idle, rest);
            if air.samples.len() > MAX_SAMPLES {
                return Err(tagwire_air::synth::Error::TooLong.into());
            }
        }
        let air = whole.ok_or("no tag was given")?;
        for wire in &mut wires {
            wire.resize(air.samples.len(), true);
        }
        Ok((air, wires))
    }

    /// What the host asks to learn the tag's ID, and the reader's reply.
    fn exchange(&self, tag: &NamedTag) -> Result<(Vec<u8>, Vec<u8>), Error> {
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
            _ => {
                let why = format!(
                    "--reader: {protocol} has no command that asks a {kind} tag for its ID"
                );
                return Err(why.into());
            }
        };
        let request = tagwire_host::request(protocol, name, values, None)?;
        let held = id.map(|id| format!("{kind}:{id}").parse()).transpose();
        let overrides = Overrides {
            protocol: Some(protocol),
            tags: held
                .map_err(|why: String| Error::from(why))?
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

fn rdm630_report(id: Option<&String>) -> Result<Vec<u8>, Error> {
    let Some(id) = id else {
        return Ok(Vec::new());
    };
    let bytes = parse_hex(id).and_then(|bytes| bytes.try_into().ok());
    let bytes = bytes.ok_or("an em4100 ID is 10 hex digits")?;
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
