//! Writing one channel of samples.

use std::io::{self, Seek, Write};

use zip::write::SimpleFileOptions;

use crate::Error;

/// The name that the channel is given.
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
    /// A sigrok session with one logic channel.
    Sigrok,
    /// A value change dump with one wire.
    Vcd,
}

impl WaveformFormat {
    /// Writes `samples`, of which there are `rate` a second.
    pub fn write(
        self,
        mut out: impl Write + Seek,
        samples: &[f32],
        rate: f64,
    ) -> Result<(), Error> {
        match self {
            WaveformFormat::Pm3 => write_lines(&mut out, scaled(samples, 127.0))?,
            WaveformFormat::Pm3Signs => write_lines(
                &mut out,
                compared(samples).map(|is_high| i16::from(is_high) * 2 - 1),
            )?,
            WaveformFormat::Wav => write_wav(&mut out, samples, rate).map_err(io::Error::other)?,
            WaveformFormat::Csv => write_csv(&mut out, samples, rate)?,
            WaveformFormat::Sigrok => write_sigrok(&mut out, samples, rate)?,
            WaveformFormat::Vcd => write_vcd(&mut out, samples, rate)?,
        }
        Ok(out.flush()?)
    }
}

/// The mean, and the farthest that a sample is from it.
fn centre_and_reach(samples: &[f32]) -> (f32, f32) {
    let centre =
        (samples.iter().copied().map(f64::from).sum::<f64>() / samples.len() as f64) as f32;
    let reach = samples.iter().map(|sample| (sample - centre).abs());
    (centre, reach.fold(f32::MIN_POSITIVE, f32::max))
}

fn scaled(samples: &[f32], full_scale: f32) -> impl Iterator<Item = i16> {
    let (centre, reach) = centre_and_reach(samples);
    samples
        .iter()
        .map(move |sample| ((sample - centre) / reach * full_scale).round() as i16)
}

/// What a comparator at the mean makes of them. Its hysteresis keeps it still in a gap.
fn compared(samples: &[f32]) -> impl Iterator<Item = bool> {
    let ((centre, reach), mut is_high) = (centre_and_reach(samples), false);
    samples.iter().map(move |sample| {
        is_high = sample - centre > if is_high { -0.1 * reach } else { 0.1 * reach };
        is_high
    })
}

fn write_lines(out: &mut impl Write, mut numbers: impl Iterator<Item = i16>) -> io::Result<()> {
    numbers.try_for_each(|number| writeln!(out, "{number}"))
}

fn write_wav(out: impl Write + Seek, samples: &[f32], rate: f64) -> hound::Result<()> {
    let spec = hound::WavSpec {
        channels: 1,
        // The header also holds twice this.
        sample_rate: i32::try_from(rate.round() as i64).map_err(|_| hound::Error::TooWide)? as u32,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut writer = hound::WavWriter::new(out, spec)?;
    scaled(samples, 30_000.0).try_for_each(|sample| writer.write_sample(sample))?;
    writer.finalize()
}

fn write_csv(out: &mut impl Write, samples: &[f32], rate: f64) -> io::Result<()> {
    let decimals = rate.log10().ceil() as usize + 3;
    writeln!(out, "Time (s),{CHANNEL}")?;
    let mut rows = samples.iter().enumerate();
    rows.try_for_each(|(at, level)| writeln!(out, "{:.decimals$},{level:.4}", at as f64 / rate))
}

fn write_sigrok(out: impl Write + Seek, samples: &[f32], rate: f64) -> io::Result<()> {
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Deflated);
    let mut zip = zip::ZipWriter::new(out);
    zip.start_file("version", options)?;
    zip.write_all(b"2")?;
    zip.start_file("metadata", options)?;
    writeln!(
        zip,
        "[device 1]\ncapturefile=logic-1\ntotal probes=1\nsamplerate={rate:.0} Hz\nprobe1={CHANNEL}\nunitsize=1"
    )?;
    let levels: Vec<u8> = compared(samples).map(u8::from).collect();
    for (index, chunk) in levels.chunks(SIGROK_CHUNK).enumerate() {
        zip.start_file(format!("logic-1-{}", index + 1), options)?;
        zip.write_all(chunk)?;
    }
    zip.finish()?;
    Ok(())
}

fn write_vcd(out: &mut impl Write, samples: &[f32], rate: f64) -> io::Result<()> {
    let nanos = |at: usize| (at as f64 * 1e9 / rate).round();
    writeln!(
        out,
        "$timescale 1 ns $end\n$var wire 1 ! {CHANNEL} $end\n$enddefinitions $end"
    )?;
    let mut last = None;
    for (at, is_high) in compared(samples).enumerate() {
        if last.replace(is_high) != Some(is_high) {
            writeln!(out, "#{} {}!", nanos(at), u8::from(is_high))?;
        }
    }
    writeln!(out, "#{}", nanos(samples.len()))
}
