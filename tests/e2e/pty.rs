//! A program in a terminal of its own, whose screen can be read. The benchmarks use this too.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, LocalModes, Winsize};

/// Generous, because the machine may be loaded.
const PATIENCE: Duration = Duration::from_secs(90);

/// What the program has written, and what a terminal makes of it.
pub(crate) struct Output {
    pub(crate) bytes: Vec<u8>,
    pub(crate) parser: vt100::Parser,
}

pub(crate) struct Terminal {
    pub(crate) child: Child,
    master: File,
    /// Kept open, so that its settings can be read after the program has ended.
    slave: File,
    output: Arc<(Mutex<Output>, Condvar)>,
}

fn winsize(ws_col: u16, ws_row: u16) -> Winsize {
    Winsize {
        ws_col,
        ws_row,
        ws_xpixel: 0,
        ws_ypixel: 0,
    }
}

impl Terminal {
    pub(crate) fn start(command: &mut Command, columns: u16, rows: u16) -> Result<Terminal> {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = File::from(pty::openpt(flags)?);
        pty::unlockpt(&master)?;
        let slave = File::from(pty::ioctl_tiocgptpeer(&master, flags)?);
        termios::tcsetwinsize(&master, winsize(columns, rows))?;
        command.env("TERM", "xterm").stdin(slave.try_clone()?);
        command
            .stdout(slave.try_clone()?)
            .stderr(slave.try_clone()?);
        let take_control = || {
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stdout())?)
        };
        // SAFETY: between fork and exec, the closure makes two system calls and nothing else.
        #[allow(unsafe_code)]
        let child = unsafe { command.pre_exec(take_control) }.spawn()?;

        let parser = vt100::Parser::new(rows.try_into()?, columns.try_into()?, 0);
        let output = Arc::new((
            Mutex::new(Output {
                bytes: Vec::new(),
                parser,
            }),
            Condvar::new(),
        ));
        let (shared, mut reader) = (Arc::clone(&output), master.try_clone()?);
        std::thread::spawn(move || {
            let mut block = vec![0; 64 << 10];
            while let Ok(len @ 1..) = reader.read(&mut block) {
                let mut output = shared.0.lock().unwrap_or_else(PoisonError::into_inner);
                output.bytes.extend_from_slice(&block[..len]);
                output.parser.process(&block[..len]);
                shared.1.notify_all();
            }
        });
        Ok(Terminal {
            child,
            master,
            slave,
            output,
        })
    }

    pub(crate) fn output(&self) -> MutexGuard<'_, Output> {
        self.output.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn screen(&self) -> String {
        self.output().parser.screen().contents()
    }

    pub(crate) fn wait_until(
        &self,
        what: &str,
        mut holds: impl FnMut(&Output) -> bool,
    ) -> Result<()> {
        let waited =
            (self.output.1).wait_timeout_while(self.output(), PATIENCE, |output| !holds(output));
        let (output, waited) = waited.unwrap_or_else(PoisonError::into_inner);
        ensure!(
            !waited.timed_out(),
            "waited for {what}, but saw\n{}",
            output.parser.screen().contents()
        );
        Ok(())
    }

    pub(crate) fn shows(&self, text: &str) -> Result<&Terminal> {
        self.wait_until(text, |output| {
            output.parser.screen().contents().contains(text)
        })?;
        Ok(self)
    }

    pub(crate) fn press(&self, keys: &str) -> Result<&Terminal> {
        (&self.master).write_all(keys.as_bytes())?;
        Ok(self)
    }

    /// Only the program is told: the screen that is read here keeps its size.
    pub(crate) fn resize(&self, columns: u16, rows: u16) -> Result<()> {
        Ok(termios::tcsetwinsize(&self.master, winsize(columns, rows))?)
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    /// Waits for the program to end, and fails unless it has left the terminal as it found it.
    pub(crate) fn ends_restored(&mut self) -> Result<ExitStatus> {
        let started = Instant::now();
        while self.child.try_wait()?.is_none() {
            ensure!(
                started.elapsed() < PATIENCE,
                "it goes on:\n{}",
                self.screen()
            );
            std::thread::sleep(Duration::from_millis(5));
        }
        // Once this has come through, so has all that the program wrote.
        (&self.slave).write_all(b"[ended]")?;
        self.shows("[ended]")?;
        let cooked = LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
        ensure!(
            termios::tcgetattr(&self.slave)?
                .local_modes
                .contains(cooked),
            "it is still raw"
        );
        let screen = self.output().parser.screen().clone();
        ensure!(
            !screen.alternate_screen(),
            "the alternate screen is still on"
        );
        ensure!(!screen.hide_cursor(), "the cursor is still hidden");
        let has_mouse = screen.mouse_protocol_mode() != vt100::MouseProtocolMode::None;
        ensure!(
            !has_mouse && !screen.bracketed_paste(),
            "the mouse or pasting is still taken"
        );
        Ok(self.child.wait()?)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
