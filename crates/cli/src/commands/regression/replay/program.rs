//! The host program under test.

use std::ffi::OsString;
use std::io;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::Context;
use tagwire_link::{Connection, End};

/// How long it gets to end by itself, and then to heed SIGTERM.
const GRACE: Duration = Duration::from_secs(2);
/// The grace for a program that keeps sending past the capture's end, and so is unlikely to stop.
const SHORT_GRACE: Duration = Duration::from_millis(500);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The child process. It and its process group are killed when this is dropped.
pub(super) struct Program(Child);

impl Program {
    /// Starts `command`, unless that is empty. What it prints goes to stderr.
    pub(super) fn start(
        command: &[OsString],
        end: &End,
        line: &Connection,
    ) -> anyhow::Result<Option<Program>> {
        let Some((name, arguments)) = command.split_first() else {
            return Ok(None);
        };
        let mut command = Command::new(name);
        command
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(io::stderr());
        match end {
            End::Link(path) => command.env("TAGWIRE_PORT", std::path::absolute(path)?),
            End::Listen(_) => command.env("TAGWIRE_PORT", line.name()),
            // Only the user knows which port is at the other end of the cable.
            End::Port(_) => &mut command,
        };
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let child = command.spawn();
        let child = child.with_context(|| format!("cannot start {}", name.display()))?;
        Ok(Some(Program(child)))
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().ok().flatten()
    }

    /// A script that has left the real program running in the background has not ended.
    pub(super) fn has_ended(&mut self) -> bool {
        let status = self.status();
        status.is_some_and(|status| !status.success() || !self.has_children())
    }

    /// Ends it, and says how it failed if it did so by itself.
    pub(super) fn stop(mut self, line: &Connection, is_finished: bool) -> Option<String> {
        let (started, mut has_gone_on) = (Instant::now(), false);
        let grace = |has_gone_on| if has_gone_on { SHORT_GRACE } else { GRACE };
        while is_finished && !self.has_ended() && started.elapsed() < grace(has_gone_on) {
            match line.read(POLL_INTERVAL) {
                Ok(received) => has_gone_on |= received.is_some(),
                Err(_) => std::thread::sleep(POLL_INTERVAL),
            }
        }
        // What it makes of requests past the capture's end, which get no reply, tells nothing.
        has_gone_on |= is_finished && matches!(line.read(Duration::ZERO), Ok(Some(_)));
        let failure = self.status().filter(|it| !it.success() && !has_gone_on);
        self.signal(false);
        let started = Instant::now();
        while (self.status().is_none() || self.has_children()) && started.elapsed() < GRACE {
            std::thread::sleep(POLL_INTERVAL);
        }
        failure.map(|status| format!("the host program failed with {status}"))
    }

    #[cfg(unix)]
    fn group(&self) -> rustix::process::Pid {
        rustix::process::Pid::from_child(&self.0)
    }

    #[cfg(unix)]
    fn has_children(&self) -> bool {
        rustix::process::test_kill_process_group(self.group()).is_ok()
    }

    #[cfg(unix)]
    fn signal(&mut self, is_final: bool) {
        use rustix::process::{Signal, kill_process_group};
        let signal = if is_final { Signal::KILL } else { Signal::TERM };
        let _ = kill_process_group(self.group(), signal);
    }

    #[cfg(not(unix))]
    fn has_children(&self) -> bool {
        false
    }

    #[cfg(not(unix))]
    fn signal(&mut self, _is_final: bool) {
        let _ = self.0.kill();
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        self.signal(true);
        // It may have left its group.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
