//! `tagwire decode`

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::ensure;
use tagwire_pipeline::Frames;

use crate::args::{DecodingArgs, OutputArgs, Window, WindowArgs};
use crate::output::{Printer, TimeStyle};
use crate::reading::Reading;
use crate::{Outcome, report};

/// Show the frames of a capture, a log or a waveform, and what is wrong with them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tagwire decode gate.pcapng
  tagwire decode gate.pcapng --filter 'status != 0 && name == get_snr' --format tree
  tagwire decode recordings/ --since 'tuesday 03:10' --until 03:15 --time absolute")]
pub(crate) struct Arguments {
    /// What to read; several files, or a folder of them, are one capture, and - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    output: OutputArgs,

    #[command(flatten)]
    window: WindowArgs,

    #[command(flatten)]
    decoding: DecodingArgs,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let settings = arguments.output.settings()?;
    let frames = Frames::open(&arguments.files, arguments.decoding.options()?)?;
    ensure!(
        settings.time != TimeStyle::Absolute || frames.info().start_unix_nanos.is_some(),
        "the capture has no date, so --time absolute has nothing to show"
    );
    let mut window = arguments.window.resolve(&frames)?;
    let (mut reading, mut printer) = (Reading::new(frames), Printer::to_stdout(settings));
    let count = print_all(&mut reading, &mut window, &mut printer);
    // The frames before an error are printed too.
    let flushed = printer.flush();
    let count = count?;
    flushed?;
    window.explain(reading.frames.info())?;
    if count == 0 {
        report::warning("the capture holds no frames");
    } else if printer.printed() == 0 && window.is_everything() {
        report::note(format_args!(
            "the filter matches none of the {count} frames"
        ));
    }
    Ok(Outcome::Done)
}

/// Gives the number of frames, printed or not.
fn print_all(
    reading: &mut Reading,
    window: &mut Window,
    printer: &mut Printer,
) -> anyhow::Result<usize> {
    let (is_watched, may_reach_screen) = (io::stdout().is_terminal(), !is_stdout_a_file());
    let (mut batch, mut count) = (Vec::new(), 0);
    while reading.next_batch(&mut batch)? {
        count += batch.len();
        let printed_before = printer.printed();
        for frame in &mut batch {
            if window.admits(frame) {
                printer.print(frame, reading.frames.info())?;
            }
        }
        if may_reach_screen && printer.printed() > printed_before {
            reading.bar.hide();
        }
        if is_watched {
            printer.flush()?;
        }
    }
    Ok(count)
}

fn is_stdout_a_file() -> bool {
    let metadata = same_file::Handle::stdout().and_then(|stdout| stdout.as_file().metadata());
    metadata.is_ok_and(|metadata| metadata.is_file())
}
