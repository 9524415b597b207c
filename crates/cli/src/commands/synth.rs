//! `tagwire synth`

use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use tagwire_air::Modulation;
use tagwire_air::synth::{Recording, Signal, Tag};
use tagwire_capture::{LogicChannel, WaveformFormat, create_private};
use tagwire_core::Protocol;
use tagwire_sim::{NamedTag, RecordedReader};

use crate::Outcome;
use crate::args::{
    modulation_parser, parse_clock, parse_duration, parse_sample_rate, protocol_parser,
};
use crate::guard::Guard;

/// Make the waveform of a tag, for tests and demonstrations
#[derive(clap::Args)]
#[command(after_help = help())]
pub(crate) struct Arguments {
    /// The tag; several come one after the other
    #[arg(value_name = "KIND:ID", required = true)]
    tags: Vec<NamedTag>,

    /// NAME.pm3, NAME.wav or NAME.csv for levels; NAME.sr or NAME.vcd for a comparator's output
    #[arg(value_name = "OUT")]
    output: PathBuf,

    /// The signal's power over that of the white noise that is added, in one sample
    #[arg(long, value_name = "DB", default_value_t = 30.0, allow_negative_numbers = true, value_parser = within(100.0))]
    snr: f64,

    /// The seed of the noise; the same command makes the same file
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// How long each tag stays [default: a few frames, or one dialogue]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    duration: Option<Duration>,

    /// Samples a second [default: 125k, or 2M for a carrier]
    #[arg(long, value_name = "HZ", value_parser = parse_sample_rate)]
    sample_rate: Option<f64>,

    /// Show the carrier itself, as a probe on the antenna would, and not its envelope
    #[arg(long)]
    carrier: bool,

    /// The modulation of an em4100 or raw tag [default: manchester]
    #[arg(long, value_parser = modulation_parser(), ignore_case = true)]
    modulation: Option<Modulation>,

    /// The carrier cycles in one of its bits [default: 64]
    #[arg(long, value_name = "N", value_parser = parse_clock)]
    clock: Option<u32>,

    /// By how much the carrier is too fast
    #[arg(long, value_name = "PERCENT", default_value_t = 0.0, allow_negative_numbers = true, value_parser = within(25.0))]
    clock_error: f64,

    /// Also record the serial line of this reader, which is asked for each tag's ID
    #[arg(long, value_name = "PROTOCOL", value_parser = protocol_parser(), ignore_case = true)]
    reader: Option<Protocol>,

    /// The ID that the reader gives in place of the tag's own, or none
    #[arg(long, value_name = "ID", requires = "reader")]
    reports: Option<String>,

    /// Overwrite OUT if it exists
    #[arg(long)]
    force: bool,
}

fn help() -> String {
    let line = |(kind, form)| format!("  {kind:<16} {form}\n");
    let kinds: String = tagwire_spec::tag_kinds().into_iter().map(line).collect();
    format!(
        "Kinds, and their IDs:
{kinds}
Examples:
  tagwire synth em4100:0400193CBE weak.pm3 --snr -6
  tagwire synth hitag2:BC3B8810 antenna.wav --carrier
  tagwire synth hitag2:BC3B8810 both.sr --reader rmxx1 --reports none
  tagwire synth raw:C0FFEE42 odd.sr --modulation fsk2a --clock 50"
    )
}

fn within(limit: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text
            .parse::<f64>()
            .ok()
            .filter(|number| number.abs() <= limit);
        number.ok_or_else(|| format!("expected a number from -{limit} to {limit}"))
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let (path, name) = (&arguments.output, arguments.output.display());
    let format = format_of(path)?;
    Guard::default().check(path, arguments.force)?;
    let recording = Recording {
        sample_rate: arguments.sample_rate,
        carrier: arguments.carrier,
        snr_db: Some(arguments.snr as f32),
        seed: arguments.seed,
        duration: arguments.duration,
        clock: arguments.clock,
        modulation: arguments.modulation,
        clock_error_percent: arguments.clock_error,
    };
    let (air, wires) = match arguments.reader {
        Some(protocol) => {
            let reports = arguments.reports;
            let recorded = RecordedReader { protocol, reports }.record(&arguments.tags, &recording);
            let (air, [host, reader]) = recorded.map_err(|why| anyhow!(why))?;
            let wires = [("host", host), ("reader", reader)];
            (
                air,
                wires
                    .map(|(name, levels)| LogicChannel { name, levels })
                    .into(),
            )
        }
        None => {
            let tags: Vec<Tag> = arguments.tags.into_iter().map(|it| it.signal).collect();
            (recording.of(&tags)?, Vec::new())
        }
    };
    let Signal {
        samples,
        rate,
        is_carrier,
    } = air;
    ensure!(
        format != WaveformFormat::Pm3 || wires.is_empty(),
        "a .pm3 file has one channel, so --reader needs another format"
    );
    ensure!(!samples.is_empty(), "that is too short to hold a sample");
    ensure!(
        format != WaveformFormat::Pm3 || !(arguments.carrier || arguments.sample_rate.is_some()),
        "a .pm3 file does not store its rate, so --carrier and --sample-rate need another format"
    );
    // A Proxmark3 records only the sign of a half-duplex tag's carrier.
    let format = if format == WaveformFormat::Pm3 && is_carrier {
        WaveformFormat::Pm3Signs
    } else {
        format
    };
    let file = create_private(path, arguments.force).with_context(|| name.to_string())?;
    format
        .write_with_wires(BufWriter::new(file), &samples, &wires, rate)
        .with_context(|| name.to_string())?;
    Ok(Outcome::Done)
}

fn format_of(path: &Path) -> anyhow::Result<WaveformFormat> {
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    Ok(match extension.as_str() {
        "pm3" => WaveformFormat::Pm3,
        "wav" => WaveformFormat::Wav,
        "csv" => WaveformFormat::Csv,
        "sr" => WaveformFormat::Sigrok,
        "vcd" => WaveformFormat::Vcd,
        _ => bail!(
            "{}: the name must end in .pm3, .wav, .csv, .sr or .vcd",
            path.display()
        ),
    })
}
