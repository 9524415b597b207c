//! One port of a source, and the thread that reads it.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tagwire_core::{Direction, LineEvent, SourceId};

use super::Shared;
use super::queue::Origin;
use crate::transport::lock;
use crate::{Connection, End, Error, Port, Received, Settings, Tap};

/// How often a quiet thread looks for a new rate, a returned port, or the end.
const TICK: Duration = Duration::from_millis(100);

pub(super) enum Role {
    Tap(Port),
    Relay(End),
}

enum Handle {
    Tap(Tap),
    Relay(Connection),
}

impl Handle {
    fn open(role: &Role, settings: Settings) -> Result<Handle, Error> {
        match role {
            Role::Tap(port) => Tap::open(port, settings).map(Handle::Tap),
            Role::Relay(end) => Connection::open(end, settings).map(Handle::Relay),
        }
    }

    fn name(&self) -> &str {
        match self {
            Handle::Tap(tap) => tap.name(),
            Handle::Relay(connection) => connection.name(),
        }
    }

    fn read(&self, timeout: Duration) -> Result<Option<Received>, Error> {
        match self {
            Handle::Tap(tap) => tap.read(timeout),
            Handle::Relay(connection) => connection.read(timeout),
        }
    }

    fn set_baud(&self, baud: u32) -> Result<(), Error> {
        match self {
            Handle::Tap(tap) => tap.set_baud(baud),
            Handle::Relay(connection) => connection.set_baud(baud),
        }
    }

    fn connection(&self) -> Option<&Connection> {
        match self {
            Handle::Tap(_) => None,
            Handle::Relay(connection) => Some(connection),
        }
    }
}

pub(super) struct Side {
    pub(super) name: String,
    role: Role,
    origin: Origin,
    shared_port: Mutex<SharedPort>,
}

/// The port as other threads use it.
struct SharedPort {
    /// `None` while the port is away.
    handle: Option<Arc<Handle>>,
    is_refusing: bool,
}

impl Side {
    pub(super) fn open(
        role: Role,
        direction: Direction,
        source: SourceId,
        settings: Settings,
    ) -> Result<Side, Error> {
        let handle = Handle::open(&role, settings)?;
        Ok(Side {
            name: handle.name().to_owned(),
            role,
            origin: (direction, source),
            shared_port: Mutex::new(SharedPort {
                handle: Some(Arc::new(handle)),
                is_refusing: false,
            }),
        })
    }

    pub(super) fn set_baud(&self, baud: u32) -> Result<(), Error> {
        let shared_port = lock(&self.shared_port);
        (shared_port.handle.as_ref()).map_or(Ok(()), |handle| handle.set_baud(baud))
    }

    /// Reads until the listener stops, passing the bytes to `onward` if there is one.
    pub(super) fn run(&self, onward: Option<&Side>, shared: &Shared) {
        let mut current = lock(&self.shared_port).handle.clone();
        while let Some(handle) = current {
            let is_pty = self.is_pty();
            if self.listen(&handle, onward, shared).is_ok() {
                return;
            }
            lock(&self.shared_port).handle = None;
            shared.queue.mark_at(self.origin, LineEvent::LinkDown);
            // An adapter gets its old name back only if we let go of it. With a pty it is the
            // reverse that we want: its number must not pass to somebody's terminal.
            let _reserved = is_pty.then_some(handle);
            current = self.reopen(shared);
        }
    }

    fn listen(&self, handle: &Handle, onward: Option<&Side>, shared: &Shared) -> Result<(), Error> {
        let mut stopped_at = None;
        loop {
            if shared.stopping.load(Ordering::Relaxed) {
                stopped_at.get_or_insert_with(Instant::now);
            }
            let received = handle.read(stopped_at.map_or(TICK, |_| Duration::ZERO))?;
            if let Some(onward) = onward
                && let Some(baud) = handle.connection().and_then(Connection::peer_baud)
            {
                onward.follow(baud, shared);
            }
            match (&received, onward) {
                (Some(received), Some(onward)) => onward.deliver(self.origin, received, shared),
                (Some(received), None) => shared.queue.push(self.origin, received),
                (None, _) => {}
            }
            if received.is_some() {
                shared.queue.wake();
            }
            if stopped_at.is_some_and(|at| received.is_none() || at.elapsed() > TICK) {
                return Ok(());
            }
        }
    }

    /// Takes on the rate that the host program has set.
    fn follow(&self, baud: u32, shared: &Shared) {
        if std::mem::replace(&mut lock(&shared.settings).baud, baud) != baud {
            shared.queue.mark(match self.set_baud(baud) {
                Ok(()) => LineEvent::Baud(baud),
                Err(error) => LineEvent::Comment(error.to_string()),
            });
        }
    }

    /// Records before writing, so that no answer is recorded before its cause, and under the
    /// lock, so that a change of rate that these bytes bring about comes after them.
    fn deliver(&self, from: Origin, received: &Received, shared: &Shared) {
        let mut shared_port = lock(&self.shared_port);
        shared.queue.push(from, received);
        let connection = shared_port.handle.as_deref().and_then(Handle::connection);
        let sent = connection.and_then(|connection| connection.write(&received.bytes).ok());
        let left = received.bytes.len() - sent.unwrap_or(0);
        shared.undelivered.fetch_add(left as u64, Ordering::Relaxed);
        if std::mem::replace(&mut shared_port.is_refusing, left > 0) != (left > 0) {
            let state = match left {
                0 => "takes bytes again",
                _ => "takes no bytes: they are recorded, but not delivered",
            };
            (shared.queue).mark(LineEvent::Comment(format!("{} {state}", self.name)));
        }
    }

    /// Tries until the port is back; `None` if the listener stops first.
    fn reopen(&self, shared: &Shared) -> Option<Arc<Handle>> {
        loop {
            std::thread::sleep(TICK);
            if shared.stopping.load(Ordering::Relaxed) {
                return None;
            }
            let settings = *lock(&shared.settings);
            let Ok(handle) = Handle::open(&self.role, settings).map(Arc::new) else {
                continue;
            };
            lock(&self.shared_port).handle = Some(Arc::clone(&handle));
            let baud = lock(&shared.settings).baud;
            if baud == settings.baud || handle.set_baud(baud).is_ok() {
                shared.queue.mark_at(self.origin, LineEvent::LinkUp);
                return Some(handle);
            }
            lock(&self.shared_port).handle = None;
        }
    }

    fn is_pty(&self) -> bool {
        std::fs::canonicalize(&self.name).is_ok_and(|device| crate::address::is_pty(&device))
    }
}
