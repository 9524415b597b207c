//! The program that a trigger starts. No shell is involved, and nothing here waits for it.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::ensure;
use tagwire_core::Severity;
use tagwire_core::text::escape;
use tagwire_doctor::format::counted;
use tagwire_pipeline::live::{Firing, Live, Reason, RecordingState};

/// How long a run may keep the next one waiting before it is killed.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A longer value is cut, since the size of the environment is limited.
const MAX_VALUE: usize = 4096;

type Notice = (Severity, String);

pub(super) struct TriggerCommand {
    program: OsString,
    arguments: Vec<OsString>,
    interval: Duration,
    started: Option<Instant>,
    running: Option<Child>,
    waiting: Option<Waiting>,
}

/// The first firing that has not been passed on, and how many have come since.
struct Waiting {
    reason: String,
    variables: Vec<(&'static str, OsString)>,
    more: u64,
}

impl TriggerCommand {
    /// Looks for the program now, since in the night nobody sees that it is missing.
    pub(super) fn new(
        program: &OsStr,
        arguments: &[OsString],
        interval: Duration,
    ) -> anyhow::Result<TriggerCommand> {
        ensure!(
            is_startable(Path::new(program)),
            "cannot start `{}`: there is no such executable file. No shell is used, so give the \
             program and its arguments as separate words",
            program.display()
        );
        Ok(TriggerCommand {
            program: program.into(),
            arguments: arguments.to_vec(),
            interval,
            started: None,
            running: None,
            waiting: None,
        })
    }

    /// Takes the latest firings, and starts the program if one waits and its turn has come.
    pub(super) fn step(&mut self, firings: &[Firing], live: &Live) -> Vec<Notice> {
        let mut notices = Vec::from_iter(self.reap());
        for firing in firings {
            match &mut self.waiting {
                Some(waiting) => waiting.more += 1,
                None => {
                    self.waiting = Some(Waiting {
                        reason: firing.reason.to_string(),
                        variables: variables(firing, live),
                        more: 0,
                    })
                }
            }
        }
        let elapsed = self
            .started
            .map_or(Duration::MAX, |started| started.elapsed());
        if self.waiting.is_some() && elapsed >= self.interval {
            match &mut self.running {
                Some(child) if elapsed >= TIMEOUT => drop(child.kill()),
                Some(_) => {}
                None => notices.extend(self.start()),
            }
        }
        notices
    }

    fn start(&mut self) -> Option<Notice> {
        let waiting = self.waiting.take()?;
        self.started = Some(Instant::now());
        let child = Command::new(&self.program)
            .args(&self.arguments)
            .envs(waiting.variables)
            .env("TAGWIRE_MORE", waiting.more.to_string())
            .stdin(Stdio::null())
            // Stdout is for frames alone.
            .stdout(std::io::stderr())
            .spawn();
        let name = self.program.display();
        Some(match child {
            Ok(child) => {
                self.running = Some(child);
                (
                    Severity::Note,
                    format!("{}: started {name}", waiting.reason),
                )
            }
            Err(error) => (Severity::Warning, format!("cannot start {name}: {error}")),
        })
    }

    /// Tells of a run that has ended badly.
    fn reap(&mut self) -> Option<Notice> {
        let ended = self.running.as_mut()?.try_wait().transpose()?;
        self.running = None;
        let status = ended.ok().filter(|status| !status.success())?;
        Some((
            Severity::Warning,
            format!("{} failed: {status}", self.program.display()),
        ))
    }

    /// Tells of the firings that were never passed on. A run that is under way is left to finish.
    pub(super) fn finish(self) -> Option<Notice> {
        let firings = counted(self.waiting?.more + 1, "last firing");
        let name = self.program.display();
        Some((
            Severity::Warning,
            format!("{name} was not started for {firings}: it was too soon"),
        ))
    }
}

/// Each is always set, so that none is inherited by mistake.
fn variables(firing: &Firing, live: &Live) -> Vec<(&'static str, OsString)> {
    let (kind, frame, code, message) = match &firing.reason {
        Reason::Frame(frame) => ("frame", Some(frame), "", firing.reason.to_string()),
        Reason::Silence(_) => ("silence", None, "", firing.reason.to_string()),
        Reason::Diagnosis { code, message } => ("diagnosis", None, *code, message.clone()),
    };
    let date = (live.info().unix_nanos(firing.time))
        .and_then(|nanos| jiff::Timestamp::from_nanosecond(nanos.into()).ok());
    let findings = frame.iter().flat_map(|frame| &frame.findings);
    let codes: Vec<&str> = findings.map(|finding| finding.code.name()).collect();
    let texts = [
        ("TAGWIRE_TRIGGER", Some(kind.to_owned())),
        ("TAGWIRE_MESSAGE", Some(message)),
        ("TAGWIRE_TIMESTAMP", date.map(|date| format!("{date:.3}"))),
        ("TAGWIRE_DIAGNOSIS", Some(code.to_owned())),
        ("TAGWIRE_N", frame.map(|it| it.n.to_string())),
        ("TAGWIRE_NAME", frame.map(|it| it.name.to_owned())),
        (
            "TAGWIRE_NODE",
            frame.and_then(|it| Some(it.node?.to_string())),
        ),
        (
            "TAGWIRE_ID",
            frame.and_then(|it| Some(it.field("id")?.to_string())),
        ),
        (
            "TAGWIRE_GAP",
            frame.and_then(|it| Some(format!("{:.3}", it.gap?.as_secs_f64()))),
        ),
        ("TAGWIRE_FINDINGS", Some(codes.join(" "))),
        ("TAGWIRE_RAW", frame.map(|it| it.wire_text())),
    ];
    let plain = |(name, text): (&'static str, Option<String>)| {
        let text = escape(text.as_deref().unwrap_or_default());
        (name, text[..text.floor_char_boundary(MAX_VALUE)].into())
    };
    let file = match &live.status().recording {
        RecordingState::Writing(path) => path.into(),
        _ => OsString::new(),
    };
    (texts.into_iter().map(plain).chain([("TAGWIRE_FILE", file)])).collect()
}

#[cfg(unix)]
fn is_startable(program: &Path) -> bool {
    let is_executable = |path: &Path| {
        path.is_file() && rustix::fs::access(path, rustix::fs::Access::EXEC_OK).is_ok()
    };
    match std::env::var_os("PATH") {
        _ if program.components().count() > 1 => is_executable(program),
        Some(all) => std::env::split_paths(&all).any(|folder| is_executable(&folder.join(program))),
        // The system then searches folders of its own choice.
        None => true,
    }
}

/// Windows searches more places than `PATH`, so only a start can tell.
#[cfg(not(unix))]
fn is_startable(_: &Path) -> bool {
    true
}
