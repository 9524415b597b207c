//! A pty that a host program opens as if it were a serial port.

mod open_events;
mod symlink;

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};

use self::open_events::{OpenEvent, OpenEvents};
use self::symlink::Symlink;
use crate::transport::{Transport, lock, read_now, wait, wait_for_any, write_some};
use crate::{Error, Received};

pub(crate) struct Pty {
    // First, so that the name goes before the pty's number can be given to another.
    _symlink: Symlink,
    master: File,
    /// Held open so that the pty outlives each peer, and to see what the peer has yet to read.
    slave: OwnedFd,
    open_events: Option<OpenEvents>,
    presence: Mutex<Presence>,
}

#[derive(Default)]
struct Presence {
    opens: u32,
    /// Bytes came since the last close. The kernel may report two opens as one.
    has_received: bool,
    peer_closes: u64,
}

impl Pty {
    pub(crate) fn open(link: &Path, baud: u32) -> Result<Pty, Error> {
        let (master, slave, device) =
            raw_pair(baud).map_err(|error| Error::Open("a new pty".into(), error))?;
        Ok(Pty {
            open_events: OpenEvents::watch(&device),
            _symlink: Symlink::create(link, device)?,
            master,
            slave,
            presence: Mutex::default(),
        })
    }

    /// Does what a real port does when its last user closes it.
    fn reset(&self) -> io::Result<()> {
        termios::tcflush(&self.slave, QueueSelector::IFlush)?;
        // A program that crashed cannot take back its claim to be the only user.
        Ok(termios::ioctl_tiocnxcl(&self.slave)?)
    }
}

pub(crate) fn raw_pair(baud: u32) -> io::Result<(File, OwnedFd, PathBuf)> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let master = rustix::fs::open("/dev/ptmx", flags, Mode::empty())?;
    rustix::pty::grantpt(&master)?;
    rustix::pty::unlockpt(&master)?;
    let name = rustix::pty::ptsname(&master, Vec::new())?;
    let device = PathBuf::from(OsString::from_vec(name.into_bytes()));
    let slave = rustix::fs::open(&device, flags, Mode::empty())?;

    let mut modes = termios::tcgetattr(&slave)?;
    modes.make_raw();
    modes.set_speed(baud)?;
    termios::tcsetattr(&slave, OptionalActions::Now, &modes)?;
    Ok((master.into(), slave, device))
}

impl Transport for Pty {
    fn read(&self, timeout: Duration) -> io::Result<Option<Received>> {
        let master = self.master.as_fd();
        let open_events = self.open_events.as_ref().map_or(master, OpenEvents::fd);
        let mut fds = [master, open_events].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        if !wait_for_any(&mut fds, timeout)? {
            return Ok(None);
        }
        if !fds[1].revents().is_empty() {
            self.has_peer()?;
        }
        let received = read_now(&self.master)?;
        lock(&self.presence).has_received |= received.is_some();
        Ok(received)
    }

    fn write(&self, bytes: &[u8], timeout: Duration) -> io::Result<usize> {
        write_some(&self.master, bytes, timeout)
    }

    fn peer_baud(&self) -> Option<u32> {
        let baud = termios::tcgetattr(&self.slave).ok()?.output_speed();
        (baud > 0).then_some(baud)
    }

    fn peer_closes(&self) -> u64 {
        lock(&self.presence).peer_closes
    }

    fn has_peer(&self) -> io::Result<bool> {
        let Some(open_events) = &self.open_events else {
            return Ok(true);
        };
        let mut presence = lock(&self.presence);
        for event in open_events.take() {
            match event {
                OpenEvent::Opened => presence.opens += 1,
                OpenEvent::Closed if presence.opens > 1 => presence.opens -= 1,
                OpenEvent::Closed => {
                    *presence = Presence {
                        peer_closes: presence.peer_closes + 1,
                        ..Presence::default()
                    };
                    self.reset()?;
                }
            }
        }
        Ok(presence.opens > 0 || presence.has_received)
    }

    fn is_drained(&self) -> io::Result<bool> {
        // Polling makes the kernel deliver bytes that are still between the two sides.
        Ok(!self.has_peer()?
            || !wait(self.slave.as_fd(), PollFlags::IN, Duration::ZERO)?
                && rustix::io::ioctl_fionread(&self.slave)? == 0)
    }
}
