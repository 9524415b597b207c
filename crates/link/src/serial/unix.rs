//! A tty device.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::time::Duration;

use rustix::event::PollFlags;
use rustix::termios::{self, InputModes, OptionalActions, QueueSelector};
use serialport::{SerialPort, TTYPort};

use super::parmrk::ParmrkDecoder;
use super::{access, driver};
use crate::address::is_pty;
use crate::transport::{Transport, lock, read_now, wait, write_some};
use crate::{Error, Received, Settings};

pub(crate) struct Serial {
    port: Mutex<TTYPort>,
    /// The same port, for reading and writing at once without the lock.
    file: File,
    /// Absent on a pty, which has no line errors.
    parmrk: Option<Mutex<ParmrkDecoder>>,
}

impl Serial {
    pub(crate) fn open(path: &str, settings: Settings) -> Result<Serial, Error> {
        // Before opening, which would change the settings under the port's present user.
        let device = access::check(path)?;
        let port = super::builder(path, settings)
            .open_native()
            .map_err(|error| access::explain(path, error))?;
        Serial::prepare(port, !is_pty(&device)).map_err(|error| Error::Open(path.into(), error))
    }

    fn prepare(port: TTYPort, is_wire: bool) -> io::Result<Serial> {
        let file = File::from(driver::duplicate(&port)?);
        rustix::io::ioctl_fionbio(&file, true)?;
        if is_wire {
            driver::ask_for_low_latency(file.as_fd());
            mark_errors(&file, true)?;
            termios::tcflush(&file, QueueSelector::IFlush)?;
        }
        Ok(Serial {
            parmrk: is_wire.then(|| Mutex::new(ParmrkDecoder::new(driver::counts(file.as_fd())))),
            port: Mutex::new(port),
            file,
        })
    }
}

fn mark_errors(file: &File, on: bool) -> io::Result<()> {
    let mut modes = termios::tcgetattr(file)?;
    let marking = InputModes::PARMRK | InputModes::INPCK;
    modes.input_modes.set(marking, on);
    modes.input_modes.set(InputModes::IGNPAR, !on);
    Ok(termios::tcsetattr(file, OptionalActions::Now, &modes)?)
}

impl Drop for Serial {
    /// Settings outlive us, and the next program would take the marks for data.
    fn drop(&mut self) {
        if self.parmrk.is_some() {
            let _ = mark_errors(&self.file, false);
        }
    }
}

impl Transport for Serial {
    fn read(&self, timeout: Duration) -> io::Result<Option<Received>> {
        if !wait(self.file.as_fd(), PollFlags::IN, timeout)? {
            return Ok(None);
        }
        let received = read_now(&self.file)?;
        let Some(parmrk) = &self.parmrk else {
            return Ok(received);
        };
        let counts = driver::counts(self.file.as_fd());
        Ok(received.and_then(|marked| lock(parmrk).decode(&marked, counts)))
    }

    fn write(&self, bytes: &[u8], timeout: Duration) -> io::Result<usize> {
        write_some(&self.file, bytes, timeout)
    }

    fn set_baud(&self, baud: u32) -> io::Result<()> {
        // The queue is empty by now, but the last bytes may still be in the UART.
        if self.parmrk.is_some() && self.is_drained()? {
            termios::tcdrain(&self.file)?;
        }
        Ok(lock(&self.port).set_baud_rate(baud)?)
    }

    fn is_drained(&self) -> io::Result<bool> {
        Ok(lock(&self.port).bytes_to_write()? == 0)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn every_byte_value_survives_the_kernels_marking() {
        let (mut master, _slave, device) = crate::pty::raw_pair(9600).unwrap();
        let builder = serialport::new(device.to_string_lossy(), 9600);
        let serial = Serial::prepare(builder.open_native().unwrap(), true).unwrap();
        let sent: Vec<u8> = (0..=255).chain([0xFF, 0, 0, 0xFF, 0xFF, 0, 7]).collect();
        master.write_all(&sent).unwrap();

        let mut got = Vec::new();
        while got.len() < sent.len() {
            let received = serial.read(Duration::from_secs(10)).unwrap().unwrap();
            assert_eq!(received.faults, []);
            got.extend(received.bytes);
        }
        assert_eq!(got, sent);
    }
}
