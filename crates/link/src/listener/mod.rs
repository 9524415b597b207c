//! A live line as stamped records: a thread for each port reads, stamps and, in a proxy, forwards.
//! Those threads never wait for whoever takes the records.

mod queue;
mod side;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use tagwire_core::{CaptureInfo, Direction, LineEvent, Record, SourceId, Time};

use self::queue::Queue;
use self::side::{Role, Side};
use crate::transport::lock;
use crate::{End, Error, Port, Settings};

/// How a live line is connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// Two receive-only adapters.
    Taps {
        /// The one on the host's transmit wire.
        host: Port,
        /// The one on the reader's transmit wire.
        reader: Port,
    },
    /// One receive-only adapter, on a wire that carries both directions.
    SharedWire(Port),
    /// Between the two, passing everything on.
    Proxy {
        /// Where the host comes.
        host: End,
        /// Where the reader is.
        reader: Port,
    },
}

/// What the threads and their owner share.
struct Shared {
    queue: Queue,
    settings: Mutex<Settings>,
    stopping: AtomicBool,
    undelivered: AtomicU64,
}

/// A [`Source`] being listened to. A port that vanishes is marked, and reopened when it returns.
pub struct Listener {
    info: CaptureInfo,
    shared: Arc<Shared>,
    sides: Vec<Arc<Side>>,
    threads: Vec<JoinHandle<()>>,
}

impl Listener {
    /// Opens the ports and starts listening.
    pub fn start(source: &Source, settings: Settings) -> Result<Listener, Error> {
        let sides = open_sides(source, settings)?;
        let date = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
        let shared = Arc::new(Shared {
            queue: Queue::new(queue::CAPACITY),
            settings: Mutex::new(settings),
            stopping: AtomicBool::new(false),
            undelivered: AtomicU64::new(0),
        });
        let is_proxy = matches!(source, Source::Proxy { .. });
        let threads = sides.iter().enumerate().map(|(index, side)| {
            let onward = is_proxy.then(|| Arc::clone(&sides[1 - index]));
            let (side, shared) = (Arc::clone(side), Arc::clone(&shared));
            std::thread::spawn(move || side.run(onward.as_deref(), &shared))
        });
        Ok(Listener {
            threads: threads.collect(),
            info: CaptureInfo {
                start_unix_nanos: date.ok().and_then(|date| date.as_nanos().try_into().ok()),
                baud: Some(settings.baud),
                sources: sides.iter().map(|side| side.name.clone()).collect(),
                ..CaptureInfo::default()
            },
            shared,
            sides,
        })
    }

    /// The date, the first rate, and the ports' names with the host's side first.
    pub fn info(&self) -> &CaptureInfo {
        &self.info
    }

    /// Replaces `records` with the next portion, in order of time, waiting up to `timeout` for
    /// the first. Returns the time up to which they are complete.
    pub fn take(&self, records: &mut Vec<Record>, timeout: Duration) -> Time {
        self.shared.queue.take(records, timeout)
    }

    /// Adds an event of the whole line, such as a comment, as of now.
    pub fn mark(&self, kind: LineEvent) {
        self.shared.queue.mark(kind);
    }

    /// Changes the rate of every port, including one that is reopened later, and marks the change.
    pub fn set_baud(&self, baud: u32) -> Result<(), Error> {
        let before = std::mem::replace(&mut lock(&self.shared.settings).baud, baud);
        if before != baud {
            self.sides.iter().try_for_each(|side| side.set_baud(baud))?;
            self.mark(LineEvent::Baud(baud));
        }
        Ok(())
    }

    /// How many bytes a proxy received but could not pass on, because that side was away or not
    /// reading.
    pub fn undelivered(&self) -> u64 {
        self.shared.undelivered.load(Ordering::Relaxed)
    }

    /// Reads what the ports still hold, and closes them. [`Listener::take`] then gives the rest.
    pub fn stop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
        self.sides.clear();
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.stop();
    }
}

fn open_sides(source: &Source, settings: Settings) -> Result<Vec<Arc<Side>>, Error> {
    let tap = |port: &Port| Role::Tap(port.clone());
    let roles = match source {
        Source::SharedWire(port) => vec![(Direction::Unknown, tap(port))],
        Source::Taps { host, reader } => {
            vec![
                (Direction::Host, tap(host)),
                (Direction::Reader, tap(reader)),
            ]
        }
        Source::Proxy { host, reader } => vec![
            (Direction::Host, Role::Relay(host.clone())),
            (Direction::Reader, Role::Relay(End::Port(reader.clone()))),
        ],
    };
    // The reader first: a host must not find a link with nothing behind it.
    let opened = roles
        .into_iter()
        .enumerate()
        .rev()
        .map(|(index, (direction, role))| {
            Side::open(role, direction, SourceId(index as u16), settings).map(Arc::new)
        });
    let mut sides = opened.collect::<Result<Vec<_>, _>>()?;
    sides.reverse();
    Ok(sides)
}
