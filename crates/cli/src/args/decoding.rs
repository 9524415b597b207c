//! How captured bytes and samples are to be understood.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tagwire_core::Protocol;

use super::parse_duration;
use super::waveform::WaveformArgs;
use crate::guard::Guard;

/// For the serial line, recorded or live.
#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Decoding")]
pub(crate) struct HostArgs {
    /// The reader's serial protocol
    #[arg(long, default_value = "auto", value_parser = protocol_parser(), ignore_case = true)]
    protocol: ProtocolChoice,

    /// How long a reply may take before the request gets a no-reply finding [default: 2s]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    no_reply_after: Option<Duration>,
}

/// `None` leaves the choice to the evidence.
#[derive(Clone, Copy, Debug)]
struct ProtocolChoice(Option<Protocol>);

fn protocol_parser() -> impl TypedValueParser<Value = ProtocolChoice> {
    let is_serial = |protocol: &Protocol| !protocol.is_air() && *protocol != Protocol::Unknown;
    let names = Protocol::all().filter(is_serial).map(Protocol::name);
    PossibleValuesParser::new(["auto"].into_iter().chain(names))
        .map(|name| ProtocolChoice(Protocol::from_name(&name.to_lowercase())))
}

impl HostArgs {
    pub(crate) fn options(&self) -> tagwire_host::Options {
        let default = tagwire_host::Options::default();
        tagwire_host::Options {
            protocol: self.protocol.0,
            reply_timeout: self.no_reply_after.unwrap_or(default.reply_timeout),
        }
    }
}

/// For any kind of file.
#[derive(clap::Args, Clone, Debug)]
pub(crate) struct DecodingArgs {
    #[command(flatten)]
    pub(crate) host: HostArgs,

    #[command(flatten)]
    waveform: WaveformArgs,
}

impl DecodingArgs {
    /// A guard that knows the files which these flags name.
    pub(crate) fn guard(&self) -> Guard {
        Guard::default().files(&self.waveform.key_file)
    }

    pub(crate) fn options(&self) -> anyhow::Result<tagwire_pipeline::Options> {
        Ok(tagwire_pipeline::Options {
            host: self.host.options(),
            waveform: self.waveform.options()?,
            offsets: Vec::new(),
        })
    }
}
