//! `tagwire decode`

use std::io::{self, IsTerminal};
use std::panic::resume_unwind;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use anyhow::ensure;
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
    let mut screen = Screen {
        window: arguments.window.resolve(&frames)?,
        printer: crate::stdout::printer(settings),
        count: 0,
    };
    let mut reading = FrameReader::new(frames);
    let decoded = match io::stdout().is_terminal() {
        true => print_synchronously(&mut reading, &mut screen),
        false => print_on_thread(&mut reading, &mut screen),
    };
    // The frames before an error are printed too.
    let flushed = screen.printer.flush();
    decoded?;
    flushed?;
    screen.window.explain(reading.frames.info())?;
    let count = screen.count;
    if count == 0 {
        report::warning("the capture holds no frames");
    } else if screen.printer.printed() == 0 && screen.window.is_everything() {
        report::note(format_args!(
            "the filter matches none of the {count} frames"
        ));
    }
    Ok(Outcome::Done)
}

/// What frames pass through on their way to stdout.
struct Screen {
    window: Window,
    printer: Printer,
    /// How many frames have come, printed or not.
    count: usize,
}

impl Screen {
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
fn print_synchronously(reading: &mut FrameReader, screen: &mut Screen) -> anyhow::Result<()> {
    let mut batch = Vec::new();
    while reading.next_batch(&mut batch)? {
        if screen.show(&mut batch, reading.frames.info())? {
            reading.bar.hide();
            screen.printer.flush()?;
        }
    }
    Ok(())
}

/// Goes to the printing thread and back, so that frames are freed where they were made.
#[derive(Default)]
struct Tray {
    frames: Vec<Frame>,
    /// Where it has changed.
    info: Option<CaptureInfo>,
    has_printed: bool,
}

/// For a file or a pipe: a second thread prints while this one decodes.
fn print_on_thread(reading: &mut FrameReader, screen: &mut Screen) -> anyhow::Result<()> {
    const TRAYS: usize = 6;
    let (to_printer, full_trays) = mpsc::channel::<Tray>();
    let (to_decoder, used_trays) = mpsc::channel();
    (0..TRAYS).try_for_each(|_| to_decoder.send(Tray::default()))?;
    let mut info = reading.frames.info().clone();
    let print = move || -> io::Result<()> {
        for mut tray in full_trays {
            info = tray.info.take().unwrap_or(info);
            tray.has_printed = screen.show(&mut tray.frames, &info)?;
            // Once decoding is over, nobody wants the tray back.
            let _ = to_decoder.send(tray);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let printing = thread::Builder::new().spawn_scoped(scope, print)?;
        let decoded = fill_trays(reading, used_trays, to_printer);
        printing
            .join()
            .unwrap_or_else(|panic| resume_unwind(panic))?;
        decoded
    })
}

/// Ends early if the printer does, which has its own error to tell.
fn fill_trays(
    reading: &mut FrameReader,
    used: Receiver<Tray>,
    full: Sender<Tray>,
) -> anyhow::Result<()> {
    let may_reach_terminal = !is_stdout_a_file();
    let mut sources = reading.frames.info().sources.clone();
    for mut tray in used {
        if tray.has_printed && may_reach_terminal {
            reading.bar.hide();
        }
        if !reading.next_batch(&mut tray.frames)? {
            break;
        }
        // Sources are only added or named at the end of the list.
        let info = reading.frames.info();
        if (info.sources.len(), info.sources.last()) != (sources.len(), sources.last()) {
            sources.clone_from(&info.sources);
            tray.info = Some(info.clone());
        }
        if full.send(tray).is_err() {
            break;
        }
    }
    Ok(())
}

fn is_stdout_a_file() -> bool {
    let metadata = same_file::Handle::stdout().and_then(|stdout| stdout.as_file().metadata());
    metadata.is_ok_and(|metadata| metadata.is_file())
}
