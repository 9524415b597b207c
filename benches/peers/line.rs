//! Ptys and a running `tagwire sniff`, for the benchmarks of live lines.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tagwire_link::{Connection, End, Port, Settings};

pub(crate) const LONG: Duration = Duration::from_secs(30);

/// The far end of a new port at `path`. Dropping it unplugs the port.
pub(crate) fn plug(path: &Path) -> Result<Connection> {
    Ok(Connection::open(
        &End::Link(path.into()),
        Settings::default(),
    )?)
}

/// Opens `path` as a host program does, once it is there.
pub(crate) fn open(path: &Path) -> Result<Connection> {
    wait_until("the port", || Ok(path.exists()))?;
    let port = Port::Serial(path.display().to_string());
    Ok(Connection::to_port(&port, Settings::default())?)
}

/// How long `bytes` take from one end to the other, where they must arrive unchanged.
pub(crate) fn pass(from: &Connection, to: &Connection, bytes: &[u8]) -> Result<Duration> {
    let (started, mut got) = (Instant::now(), Vec::new());
    from.write(bytes)?;
    while got.len() < bytes.len() {
        got.extend(to.read(LONG)?.context("the bytes never came")?.bytes);
    }
    ensure!(got == bytes, "sent {bytes:02X?}, got {got:02X?}");
    Ok(started.elapsed())
}

pub(crate) fn wait_until(what: &str, holds: impl Fn() -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    while !holds()? {
        ensure!(started.elapsed() < LONG, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}

/// A program that runs until it is stopped or dropped.
pub(crate) struct Background {
    child: Child,
    log: PathBuf,
}

impl Background {
    /// Starts `command` in `folder`, with its stdout into a pipe that is `stalled` or into nothing.
    pub(crate) fn start(command: &mut Command, folder: &Path, stalled: bool) -> Result<Background> {
        let log = folder.join("stderr");
        command.current_dir(folder).stderr(File::create(&log)?);
        command.stdout(if stalled {
            Stdio::piped()
        } else {
            Stdio::null()
        });
        let child = (command.spawn()).with_context(|| format!("cannot start {command:?}"))?;
        Ok(Background { child, log })
    }

    /// Waits until it has said `text` this many times.
    pub(crate) fn wait_for(&self, text: &str, times: usize) -> Result<()> {
        wait_until(text, || {
            Ok(fs::read_to_string(&self.log)?.matches(text).count() >= times)
        })
    }

    pub(crate) fn resident_megabytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let mut words = status
            .split_whitespace()
            .skip_while(|word| *word != "VmRSS:");
        Ok(words.nth(1).context("no VmRSS")?.parse::<f64>()? * 1024.0 / 1e6)
    }

    pub(crate) fn stop(mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.child), Signal::INT)?;
        let status = self.child.wait()?;
        ensure!(
            status.success(),
            "{status}: {}",
            fs::read_to_string(&self.log)?
        );
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
