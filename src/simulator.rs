//! The readers and tags of a scenario, simulated on a thread of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tagwire_link::Settings;
use tagwire_sim::Scenario;
use tempfile::TempDir;

use crate::{Error, ErrorKind, port};

/// A scenario, and how its readers are reached.
///
/// Unlike a [`Replay`](crate::Replay), it answers whatever the host asks, and refuses what a real reader would.
///
/// ```
/// use std::io::{Read, Write};
///
/// let scenario = "version = 1
///     tag = [{ id = 'hitag1:12345678' }]";
/// let reader = tagwire::Simulator::new(scenario).over_tcp().start()?;
/// let mut host = std::net::TcpStream::connect(reader.port().trim_start_matches("tcp://"))?;
/// host.write_all(&tagwire::Request::new("rmxx1", "get_snr").to_bytes()?)?;
/// let mut reply = [0; 8];
/// host.read_exact(&mut reply)?;
/// assert_eq!(reply[2..6], 0x12345678_u32.to_le_bytes());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is simulated until `start` is called"]
pub struct Simulator {
    scenario: String,
    is_tcp: bool,
}

impl Simulator {
    /// The readers of `scenario`, which is the text of a scenario file. Its protocol may be a
    /// [loaded](crate::load_description) one. Its `duration` and its host are not used.
    pub fn new(scenario: impl Into<String>) -> Simulator {
        Simulator {
            scenario: scenario.into(),
            is_tcp: false,
        }
    }

    /// Serves TCP on the loopback address in place of a pty, which Windows does not have.
    pub fn over_tcp(mut self) -> Simulator {
        self.is_tcp = true;
        self
    }

    /// Opens the port. The scenario's time starts now.
    ///
    /// # Errors
    /// If the scenario has a mistake, or the port cannot be made.
    pub fn start(self) -> Result<SimulatedReader, Error> {
        let scenario =
            Scenario::parse(&self.scenario).map_err(|it| Error::new(ErrorKind::Scenario, it))?;
        let (line, folder) = port::open(self.is_tcp, Settings::at(scenario.baud()))?;
        let (port, must_end) = (line.name().to_owned(), Arc::new(AtomicBool::new(false)));
        let watched = Arc::clone(&must_end);
        let serve = move || {
            let is_over = || watched.load(Ordering::Acquire);
            // If the port fails it is closed, which the host sees.
            let _ = tagwire_replay::serve(&scenario, &line, Duration::MAX, is_over, drop);
        };
        let thread = thread::Builder::new().name("tagwire simulator".to_owned());
        Ok(SimulatedReader {
            port,
            thread: Some(thread.spawn(serve).map_err(port::failed)?),
            must_end,
            _folder: folder,
        })
    }
}

/// Readers that are being simulated. Dropping this closes the port.
#[derive(Debug)]
#[must_use = "the port is closed when this is dropped"]
pub struct SimulatedReader {
    port: String,
    thread: Option<JoinHandle<()>>,
    must_end: Arc<AtomicBool>,
    _folder: TempDir,
}

impl SimulatedReader {
    /// The path that the host opens as its serial port, or `tcp://127.0.0.1:N`.
    pub fn port(&self) -> &str {
        &self.port
    }
}

impl Drop for SimulatedReader {
    fn drop(&mut self) {
        self.must_end.store(true, Ordering::Release);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
