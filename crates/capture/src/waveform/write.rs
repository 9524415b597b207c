//! Writing the samples of the air, and of logic channels beside it.

use std::io::{self, Seek, Write};

use zip::write::SimpleFileOptions;

use crate::Error;

/// The name that the air's channel is given.
const CHANNEL: &str = "air";

/// The samples in each member of a sigrok session.
const SIGROK_CHUNK: usize = 1 << 22;

/// A kind of file that samples can be written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaveformFormat {
    /// A Proxmark3 trace, scaled to 8 bits.
    Pm3,
    /// A Proxmark3 trace of 1 and -1.
    Pm3Signs,
    /// 16-bit PCM.
    Wav,
    /// Seconds and levels, as from an oscilloscope.
    Csv,
    /// A sigrok session. The air is a logic channel if it is alone, and else an analog one.
    Sigrok,
    /// A value change dump.
    Vcd,
}

/// A channel that is high or low.
pub struct LogicChannel {
    /// Its name, where the format has a place for one.
    pub name: &'static str,
    /// Whether each sample is high; the last level lasts to the end.
    pub levels: Vec<bool>,
}

impl LogicChannel {
    fn is_high(&self, at: usize) -> bool {
        self.levels.get(at).or(self.levels.last()) == Some(&true)
    }
}

impl WaveformFormat {
    /// Writes `samples`, of which there are `rate` a second.
    pub fn write(self, out: impl Write + Seek, samples: &[f32], rate: f64) -> Result<(), Error> {
        self.write_with_wires(out, samples, &[], rate)
    }

    /// Also writes up to 7 `wires`, except into a Proxmark3 trace, which has no room for them.
    pub fn write_with_wires(
        self,
        mut out: impl Write + Seek,
        samples: &[f32],
        wires: &[LogicChannel],
        rate: f64,
    ) -> Result<(), Error> {
        match self {
            WaveformFormat::Pm3 => write_lines(&mut out, scaled(samples, 127.0))?,
            WaveformFormat::Pm3Signs => write_lines(
                &mut out,
                comparator_output(samples).map(|is_high| i16::from(is_high) * 2 - 1),
            )?,
            WaveformFormat::Wav => {
                write_wav(&mut out, samples, wires, rate).map_err(io::Error::other)?
            }
            WaveformFormat::Csv => write_csv(&mut out, samples, wires, rate)?,
            WaveformFormat::Sigrok => write_sigrok(&mut out, samples, wires, rate)?,
            WaveformFormat::Vcd => write_vcd(&mut out, samples, wires, rate)?,
        }
        Ok(out.flush()?)
    }
}

/// The mean of the samples, and their peak deviation from it.
fn mean_and_peak(samples: &[f32]) -> (f32, f32) {
    let centre =
        (samples.iter().copied().map(f64::from).sum::<f64>() / samples.len() as f64) as f32;
    let reach = samples.iter().map(|sample| (sample - centre).abs());
    (centre, reach.fold(f32::MIN_POSITIVE, f32::max))
}

fn scaled(samples: &[f32], full_scale: f32) -> impl Iterator<Item = i16> {
    let (centre, reach) = mean_and_peak(samples);
    samples
        .iter()
        .map(move |sample| ((sample - centre) / reach * full_scale).round() as i16)
}

/// The output of a comparator whose threshold is the mean. Hysteresis holds it steady in a gap.
fn comparator_output(samples: &[f32]) -> impl Iterator<Item = bool> {
    let ((centre, reach), mut is_high) = (mean_and_peak(samples), false);
    samples.iter().map(move |sample| {
        is_high = sample - centre > if is_high { -0.1 * reach } else { 0.1 * reach };
        is_high
    })
}

fn write_lines(out: &mut impl Write, mut numbers: impl Iterator<Item = i16>) -> io::Result<()> {
    numbers.try_for_each(|number| writeln!(out, "{number}"))
}

fn write_wav(
    out: impl Write + Seek,
    samples: &[f32],
    wires: &[LogicChannel],
    rate: f64,
) -> hound::Result<()> {
    const FULL_SCALE: i16 = 30_000;
    let channels = 1 + wires.len() as u16;
    // The header also holds the bytes a second.
    let fits = rate.round() * f64::from(2 * channels) <= f64::from(u32::MAX);
    let spec = hound::WavSpec {
        channels,
        sample_rate: (fits.then_some(rate.round() as u32)).ok_or(hound::Error::TooWide)?,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut writer = hound::WavWriter::new(out, spec)?;
    for (at, sample) in scaled(samples, FULL_SCALE.into()).enumerate() {
        writer.write_sample(sample)?;
        for wire in wires {
            writer.write_sample(i16::from(wire.is_high(at)) * FULL_SCALE)?;
        }
    }
    writer.finalize()
}

fn write_csv(
    out: &mut impl Write,
    samples: &[f32],
    wires: &[LogicChannel],
    rate: f64,
) -> io::Result<()> {
    let decimals = rate.log10().ceil() as usize + 3;
    write!(out, "Time (s),{CHANNEL}")?;
    wires
        .iter()
        .try_for_each(|wire| write!(out, ",{}", wire.name))?;
    for (at, level) in samples.iter().enumerate() {
        write!(out, "\n{:.decimals$},{level:.4}", at as f64 / rate)?;
        for wire in wires {
            write!(out, ",{}", u8::from(wire.is_high(at)))?;
        }
    }
    writeln!(out)
}

/// The air as a comparator shows it.
fn as_logic(samples: &[f32]) -> LogicChannel {
    LogicChannel {
        name: CHANNEL,
        levels: comparator_output(samples).collect(),
    }
}

fn write_sigrok(
    out: impl Write + Seek,
    samples: &[f32],
    wires: &[LogicChannel],
    rate: f64,
) -> io::Result<()> {
    let alone = wires.is_empty().then(|| as_logic(samples));
    let wires: Vec<&LogicChannel> = alone.iter().chain(wires).collect();
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Deflated);
    let (mut zip, probes) = (zip::ZipWriter::new(out), wires.len());
    zip.start_file("version", options)?;
    zip.write_all(b"2")?;
    zip.start_file("metadata", options)?;
    writeln!(
        zip,
        "[device 1]\ncapturefile=logic-1\ntotal probes={probes}\nsamplerate={rate:.0} Hz"
    )?;
    for (number, wire) in (1..).zip(&wires) {
        writeln!(zip, "probe{number}={}", wire.name)?;
    }
    if alone.is_none() {
        writeln!(zip, "total analog=1\nanalog{}={CHANNEL}", probes + 1)?;
    }
    writeln!(zip, "unitsize=1")?;
    let mut write_chunks = |name: &str, bytes: Vec<u8>| {
        (1..)
            .zip(bytes.chunks(SIGROK_CHUNK))
            .try_for_each(|(number, chunk)| {
                zip.start_file(format!("{name}-{number}"), options)?;
                zip.write_all(chunk)
            })
    };
    let packed = |at| (wires.iter()).rfold(0, |byte, wire| byte << 1 | u8::from(wire.is_high(at)));
    write_chunks("logic-1", (0..samples.len()).map(packed).collect())?;
    if alone.is_none() {
        // With the 8 bits of an oscilloscope, which compress well.
        let steps = scaled(samples, 127.0).map(|step| f32::from(step) / 128.0);
        let name = format!("analog-1-{}", probes + 1);
        write_chunks(&name, steps.flat_map(f32::to_le_bytes).collect())?;
    }
    zip.finish()?;
    Ok(())
}

fn write_vcd(
    out: &mut impl Write,
    samples: &[f32],
    wires: &[LogicChannel],
    rate: f64,
) -> io::Result<()> {
    let air = as_logic(samples);
    let wires = || ('!'..).zip([&air].into_iter().chain(wires));
    let nanos = |at: usize| (at as f64 * 1e9 / rate).round();
    writeln!(out, "$timescale 1 ns $end")?;
    wires().try_for_each(|(code, wire)| writeln!(out, "$var wire 1 {code} {} $end", wire.name))?;
    write!(out, "$enddefinitions $end")?;
    for at in 0..samples.len() {
        let changed =
            wires().filter(|(_, wire)| at == 0 || wire.is_high(at) != wire.is_high(at - 1));
        for (index, (code, wire)) in changed.enumerate() {
            if index == 0 {
                write!(out, "\n#{}", nanos(at))?;
            }
            write!(out, " {}{code}", u8::from(wire.is_high(at)))?;
        }
    }
    writeln!(out, "\n#{}", nanos(samples.len()))
}
