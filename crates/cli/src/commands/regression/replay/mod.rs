//! `tagwire replay`

mod program;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use tagwire_core::{CaptureInfo, Record};
use tagwire_link::{Connection, End, Settings};
use tagwire_pipeline::capture_files;
use tagwire_pipeline::live::CaptureFile;
use tagwire_replay::play::{Ending, Report, Role, Speed, Supervisor, play};
use tagwire_replay::{Difference, Playback, PlaybackError, read_playback};

use self::program::Program;
use super::{ComparisonArgs, PlayArgs, count, outcome, say};
use crate::args::{DecodingArgs, EndArgs, one_of, parse_baud};
use crate::interrupt::Interrupt;
use crate::reading::print_notice;
use crate::{Outcome, report};

/// Play one side of a capture at its original timing, and compare what the other side says
#[derive(clap::Args)]
#[command(after_help = "Exits 1 on a difference or a timeout.

Examples:
  tagwire replay gate.pcapng --as host --port /dev/ttyUSB0 --ignore id
  tagwire replay gate.pcapng --as reader --link /tmp/reader
  tagwire replay gate.pcapng --as reader --match loose -- ./gate-controller")]
pub(crate) struct Arguments {
    /// A capture of the serial line; - is standard input
    file: PathBuf,

    /// The side that tagwire plays: the host, to test a reader, or the reader, to test a host
    #[arg(long = "as", value_name = "SIDE", value_parser = one_of(Role::ALL, Role::name))]
    role: Role,

    /// A host program to start, with its port in TAGWIRE_PORT, and to stop at the end
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,

    #[command(flatten)]
    end: EndArgs,

    /// The line's rate at the start [default: the capture's, or 9600]
    #[arg(long, value_name = "N", value_parser = parse_baud, help_heading = "Line")]
    baud: Option<u32>,

    #[command(flatten)]
    comparison: ComparisonArgs,

    #[command(flatten)]
    playing: PlayArgs,

    /// Record the run to FILE: text if it ends in .txt, else pcapng
    #[arg(short, long, value_name = "FILE", help_heading = "Recording")]
    write: Option<PathBuf>,

    /// Overwrite FILE if it exists
    #[arg(long, requires = "write", help_heading = "Recording")]
    force: bool,

    #[command(flatten)]
    decoding: DecodingArgs,
}

impl Arguments {
    /// A host program that tagwire starts needs no END: it gets a port within `scratch`.
    fn end(&self, scratch: &mut Option<tempfile::TempDir>) -> anyhow::Result<End> {
        ensure!(
            self.command.is_empty() || self.role == Role::Reader,
            "-- COMMAND starts a host program, so it goes with --as reader"
        );
        Ok(match self.end.given() {
            None if !self.command.is_empty() && cfg!(unix) => {
                let folder = tempfile::tempdir().context("cannot make a folder for the pty")?;
                End::Link(scratch.insert(folder).path().join("reader"))
            }
            _ => self.end.end()?,
        })
    }

    /// Refuses, before the line is opened, whatever may not be sent.
    fn check(&self, playback: &Playback, end: &End) -> anyhow::Result<()> {
        let (name, consent) = (self.file.display(), self.playing.consent);
        match (self.role, end) {
            (Role::Host, _) if playback.requests() + playback.reports() == 0 => {
                bail!("{name} holds no request to send; was the host's wire not recorded?")
            }
            (Role::Host, _) => consent.check(playback.hazards())?,
            (Role::Reader, End::Port(_)) => (consent.check(&playback.unasked_hazards()))
                .context("the reader's side of this capture holds requests")?,
            (Role::Reader, _) => {}
        }
        let guard = self
            .decoding
            .guard()
            .files(capture_files(&self.file)?)
            .end(end);
        guard.check_stdout()?;
        if let Some(path) = &self.write {
            (guard.files(&self.command)).check_recording(path, self.force)?;
        }
        if playback.duration().is_none() && self.playing.speed != Speed::MAX {
            report::note(format_args!(
                "{name} has no times, so it is played as with --speed max"
            ));
        }
        if self.role == Role::Reader && playback.has_blank_replies() {
            report::warning("this capture is redacted: the host gets filler in place of secrets");
        }
        Ok(())
    }

    fn start_recording(&self, baud: u32) -> anyhow::Result<Option<CaptureFile>> {
        let info = CaptureInfo {
            start_unix_nanos: jiff::Timestamp::now().as_nanosecond().try_into().ok(),
            baud: Some(baud),
            ..CaptureInfo::default()
        };
        let create = |path: &PathBuf| CaptureFile::create(path, self.force, &info);
        Ok(self.write.as_ref().map(create).transpose()?)
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<Outcome> {
    let mut scratch = None;
    let end = arguments.end(&mut scratch)?;
    let mut playback = match read_playback(&arguments.file, arguments.decoding.options()?) {
        Err(PlaybackError::Unreadable(error)) => bail!(error),
        playback => {
            playback.with_context(|| format!("cannot replay {}", arguments.file.display()))?
        }
    };
    playback.take_notices().into_iter().for_each(print_notice);
    arguments.check(&playback, &end)?;

    let interrupt = Interrupt::catch()?;
    let baud = arguments.baud.or(playback.baud());
    let settings = baud.map_or(Settings::default(), Settings::at);
    let line = Connection::open(&end, settings)?;
    let mut observer = RunObserver {
        recording: Ok(arguments.start_recording(settings.baud)?),
        program: None,
        interrupt,
    };
    report::ready(format_args!(
        "playing the {} of {} on {}, {} baud",
        arguments.role,
        arguments.file.display(),
        line.name(),
        settings.baud
    ));
    observer.program = Program::start(&arguments.command, &end, &line)?;
    let options = (arguments.playing).options(arguments.role, arguments.comparison.rules());
    let report = play(&playback, &line, &options, &mut observer);

    let is_finished = report.ending == Ending::Finished;
    let failure = (observer.program).and_then(|program| program.stop(&line, is_finished));
    let failure = failure.filter(|_| report.ending != Ending::Interrupted);
    summarise(&report, &playback, failure.as_deref());
    observer.recording?;
    if let Ending::Broken(why) = &report.ending {
        bail!("{why}");
    }
    let is_aborted = report.ending == Ending::Interrupted && observer.interrupt.is_abort();
    let has_failed = is_aborted || report.ending.failure().is_some() || failure.is_some();
    Ok(outcome(report.differences.is_empty() && !has_failed))
}

fn summarise(report: &Report, playback: &Playback, failure: Option<&str>) {
    if let Ending::Abandoned(why) | Ending::Halted(why) = &report.ending {
        say(why);
    }
    failure.into_iter().for_each(say);
    let verdict = match report.ending {
        Ending::Finished if report.differences.is_empty() && failure.is_none() => "passed",
        Ending::Interrupted => "interrupted",
        _ => "failed",
    };
    say(format_args!(
        "{verdict}: {} on the line, {} in the capture, {}",
        count(report.transcript.frames(), "frame"),
        playback.frames(),
        count(report.differences.len(), "difference"),
    ));
    say(format_args!("lateness: {}", report.lateness));
}

/// Prints differences as they are found, records, and looks out for a reason to end.
struct RunObserver {
    /// The recording, or why it has stopped. The run goes on without it, since a reader may be in
    /// the middle of a write.
    recording: anyhow::Result<Option<CaptureFile>>,
    program: Option<Program>,
    interrupt: Interrupt,
}

impl Supervisor for RunObserver {
    fn record(&mut self, record: &Record) {
        if let Ok(Some(file)) = &mut self.recording
            && let Err(error) = file.write(record).and_then(|()| file.commit())
        {
            self.recording = Err(error.into());
        }
    }

    fn differ(&mut self, difference: &Difference) {
        say(difference);
    }

    fn unexpected(&mut self, request: &str) {
        report::note(format_args!("the capture has no reply here to {request}"));
    }

    fn is_interrupted(&mut self) -> bool {
        self.interrupt.is_set()
    }

    fn has_peer_ended(&mut self) -> Option<bool> {
        self.program.as_mut().map(Program::has_ended)
    }
}
