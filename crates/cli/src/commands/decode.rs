//! `tagwire decode`

use std::io::{self, IsTerminal};

use anyhow::ensure;
use tagwire_capture::Prefetch;
use tagwire_core::{CaptureInfo, Frame};
use tagwire_export::frames::{Printer, TimeStyle};

use crate::args::{CaptureArgs, OutputArgs, Window, WindowArgs};
use crate::reading::FrameReader;
use crate::{Outcome, report};

/// Show the frames of a capture, a log or a waveform, and what is wrong with them
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tagwire decode gate.pcapng
  tagwire decode gate.pcapng --filter 'status != 0 && name == get_snr' --format tree
  tagwire decode recordings/ --since 'tuesday 03:10' --until 03:15 --time absolute
  tagwire decode gate.pcapng antenna.wav --offset antenna.wav=12.4")]
pub(crate) struct Arguments {
    #[command(flatten)]
    output: OutputArgs,

    #[command(flatten)]
    window: WindowArgs,

    #[command(flatten)]
    capture: CaptureArgs,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let settings = arguments.output.settings()?;
    let frames = arguments.capture.open()?;
    ensure!(
        settings.time != TimeStyle::Absolute || frames.info().start_unix_nanos.is_some(),
        "the capture has no date, so --time absolute has nothing to show"
    );
    let mut output = Output {
        window: arguments.window.resolve(&frames)?,
        printer: crate::stdout::printer(settings),
        count: 0,
    };
    let mut info = frames.info().clone();
    let mut reader = FrameReader::new(frames);
    let decoded = match io::stdout().is_terminal() {
        true => print_synchronously(&mut reader, &mut output),
        false => print_prefetched(reader, &mut output, &mut info),
    };
    // The frames before an error are printed too.
    let flushed = output.printer.flush();
    decoded?;
    flushed?;
    output.window.explain(&info)?;
    let count = output.count;
    if count == 0 {
        report::warning("the capture holds no frames");
    } else if output.printer.printed() == 0 && output.window.is_everything() {
        report::note(format_args!(
            "the filter matches none of the {count} frames"
        ));
    }
    Ok(Outcome::Done)
}

/// What frames pass through on their way to stdout.
struct Output {
    window: Window,
    printer: Printer,
    /// How many frames have come, printed or not.
    count: usize,
}

impl Output {
    /// Returns whether any was printed.
    fn show(&mut self, frames: &mut [Frame], info: &CaptureInfo) -> io::Result<bool> {
        let printed_before = self.printer.printed();
        self.count += frames.len();
        for frame in frames {
            if self.window.includes(frame) {
                self.printer.print(frame, info)?;
            }
        }
        Ok(self.printer.printed() > printed_before)
    }
}

/// For a terminal: each frame appears at once, in order with the warnings.
fn print_synchronously(reader: &mut FrameReader, output: &mut Output) -> anyhow::Result<()> {
    let mut batch = Vec::new();
    while reader.next_batch(&mut batch)? {
        if output.show(&mut batch, reader.frames.info())? {
            reader.bar.hide();
            output.printer.flush()?;
        }
    }
    Ok(())
}

#[derive(Default)]
struct Batch {
    frames: Vec<Frame>,
    /// The capture's description, if sources have been added.
    info: Option<CaptureInfo>,
    error: Option<anyhow::Error>,
    /// Set by the printer, so that the decoder clears its progress bar.
    has_printed: bool,
}

/// For a file or a pipe: a second thread decodes while this one prints.
fn print_prefetched(
    mut reader: FrameReader,
    output: &mut Output,
    info: &mut CaptureInfo,
) -> anyhow::Result<()> {
    const BATCHES_AHEAD: usize = 5;
    let (may_reach_terminal, mut sources) = (!is_stdout_a_file(), info.sources.clone());
    let mut batches = Prefetch::spawn(BATCHES_AHEAD, move |batch: &mut Batch| {
        if batch.has_printed && may_reach_terminal {
            reader.bar.hide();
        }
        let has_more = reader.next_batch(&mut batch.frames);
        // Sources are only added or named at the end of the list.
        let info = reader.frames.info();
        if (info.sources.len(), info.sources.last()) != (sources.len(), sources.last()) {
            sources.clone_from(&info.sources);
            batch.info = Some(info.clone());
        }
        has_more.map_err(|error| batch.error = Some(error)) == Ok(true)
    })?;
    let mut print_all = || {
        while let Some(batch) = batches.advance() {
            if let Some(changed) = batch.info.take() {
                *info = changed;
            }
            batch.has_printed = output.show(&mut batch.frames, info)?;
            batch.error.take().map_or(Ok(()), Err)?;
        }
        Ok(())
    };
    let printed = print_all();
    batches.stop();
    printed
}

fn is_stdout_a_file() -> bool {
    let metadata = same_file::Handle::stdout().and_then(|stdout| stdout.as_file().metadata());
    metadata.is_ok_and(|metadata| metadata.is_file())
}
