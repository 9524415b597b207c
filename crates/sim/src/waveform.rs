//! The serial line of a simulated reader, beside the air.

use std::str::FromStr;
use std::time::Duration;

use tagwire_air::synth::{Recording, Signal, Tag};
use tagwire_air::uart::Setting;
use tagwire_core::{Protocol, Time};
use tagwire_spec::{Description, Replies};

use crate::environment::ms;
use crate::identify::polling_command;
use crate::message::emit_request;
use crate::models::Model;
use crate::{Overrides, Scenario, Simulator, TagId};

/// The pause that parts two repeats of a report, or of a stream's reply.
const REPEAT_GAP: Duration = ms(40);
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
        let description =
            tagwire_spec::reader(self.protocol).ok_or("--reader: this is no reader's protocol")?;
        let line = Setting::plain(description.baud[0]);
        let mut whole: Option<Signal> = None;
        let mut wires = [Vec::new(), Vec::new()];
        for tag in tags {
            let (request, reply) = self.exchange(description, tag)?;
            let stay = recording.of(std::slice::from_ref(&tag.signal))?;
            let air = whole.get_or_insert_with(|| Signal {
                samples: Vec::new(),
                ..stay
            });
            let (rate, least) = (air.rate, line.baud * MIN_SAMPLES_PER_BIT);
            if rate < least.into() {
                return Err(format!("a serial line needs {least} samples a second").into());
            }
            if (stay.rate, stay.is_carrier) != (rate, air.is_carrier) {
                return Err("a tiris tag among others needs --carrier".into());
            }
            let (idle, [host, reader]) = ((IDLE_SECONDS * rate) as usize, &mut wires);
            let rest = if air.is_carrier { 0.0 } else { 1.0 };

            send(host, air.samples.len() + idle, &request, line, rate);
            air.samples.resize(host.len(), rest);
            air.samples.extend(stay.samples);
            send(reader, air.samples.len(), &reply, line, rate);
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
    fn exchange(
        &self,
        description: &'static Description,
        tag: &NamedTag,
    ) -> Result<(Vec<u8>, Vec<u8>), Error> {
        let (protocol, kind) = (self.protocol, tag.kind.as_str());
        let id = Some(self.reports.as_ref().unwrap_or(&tag.id)).filter(|id| *id != "none");
        let held = id
            .map(|id| format!("{kind}:{id}").parse::<TagId>())
            .transpose();
        let own = format!("{kind}:{}", tag.id).parse::<TagId>().ok();
        let identity = own.as_ref().map(|it| (it.kind(), it.bytes()));
        let readable = identity.filter(|it| Model::of(description).reads(*it));
        let command = readable
            .and_then(|it| polling_command(description, it))
            .ok_or_else(|| {
                format!("--reader: {protocol} has no command that asks a {kind} tag for its ID")
            })?;
        let request = match command.is_report {
            true => Vec::new(),
            false => emit_request(description, command, &[], None, 0)?.to_vec(),
        };
        let overrides = Overrides {
            protocol: Some(protocol),
            tags: held?.into_iter().collect(),
            ..Overrides::default()
        };
        let mut reader = Simulator::new(&Scenario::parse_with(Scenario::EMPTY, overrides)?);
        reader.receive(Time::ZERO, &request);
        let repeats = command.reply_count == Replies::Stream || !description.reports().is_empty();
        let (mut reply, mut end) = (Vec::new(), Time::ZERO + ms(1000));
        while let Some(due) = reader.deadline().filter(|due| *due <= end) {
            let bytes = reader.transmit(due);
            if repeats && !bytes.is_empty() {
                end = due + REPEAT_GAP;
            }
            reply.extend(bytes);
        }
        Ok((request, reply))
    }
}

/// Leaves `wire` idle up to the sample `start`, and then sends `bytes` on it.
fn send(wire: &mut Vec<bool>, start: usize, bytes: &[u8], line: Setting, rate: f64) {
    wire.resize(start, true);
    let bits = bytes.iter().flat_map(|&byte| line.levels(byte));
    for (sent, is_high) in (1..).zip(bits) {
        let end = f64::from(sent) * rate / f64::from(line.baud);
        wire.resize(start + end as usize, is_high);
    }
}
