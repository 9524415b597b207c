//! A COM port.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Mutex;
use std::time::Duration;

use serialport::{COMPort, SerialPort};

use crate::transport::{READ_SIZE, Transport, lock};
use crate::{Error, Received, Settings, list_ports};

/// Reads poll at this interval, since a blocking read would hold up every write to the port.
const POLL_INTERVAL: Duration = Duration::from_micros(500);

pub(crate) struct Serial(Mutex<COMPort>);

impl Serial {
    pub(crate) fn open(path: &str, settings: Settings) -> Result<Serial, Error> {
        let builder = super::builder(path, settings).timeout(Duration::from_secs(1));
        match builder.open_native() {
            Ok(port) => Ok(Serial(Mutex::new(port))),
            Err(error) => Err(explain(path, error)),
        }
    }
}

/// serialport reports a missing port and a busy one alike.
fn explain(path: &str, error: serialport::Error) -> Error {
    let name = path.trim_start_matches(r"\\.\");
    let is_listed = || {
        let ports = list_ports().unwrap_or_default();
        ports
            .iter()
            .any(|port| port.name.eq_ignore_ascii_case(name))
    };
    match error.kind() {
        serialport::ErrorKind::NoDevice if is_listed() => Error::Busy {
            port: path.into(),
            holder: "another program".into(),
        },
        serialport::ErrorKind::NoDevice => Error::Missing(path.into()),
        _ => Error::Open(path.into(), error.into()),
    }
}

impl Transport for Serial {
    fn read(&self, timeout: Duration) -> io::Result<Option<Received>> {
        let mut port = lock(&self.0);
        if port.bytes_to_read()? == 0 {
            drop(port);
            std::thread::sleep(timeout.min(POLL_INTERVAL));
            return Ok(None);
        }
        let mut buffer = [0; READ_SIZE];
        match port.read(&mut buffer) {
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(None),
            count => Ok(Some(Received::now(&buffer[..count?]))),
        }
    }

    fn write(&self, bytes: &[u8], _timeout: Duration) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn set_baud(&self, baud: u32) -> io::Result<()> {
        Ok(lock(&self.0).set_baud_rate(baud)?)
    }

    fn is_drained(&self) -> io::Result<bool> {
        Ok(lock(&self.0).bytes_to_write()? == 0)
    }
}
