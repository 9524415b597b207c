//! Where a line is, and how it is set.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::Error;

/// A port that exists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Port {
    /// A device, such as `/dev/ttyUSB0` or `COM3`.
    Serial(String),
    /// The `HOST:PORT` of a device server that passes raw bytes.
    Tcp(String),
}

impl FromStr for Port {
    type Err = Error;

    fn from_str(text: &str) -> Result<Port, Error> {
        let is_address = |address: &str| {
            address
                .rsplit_once(':')
                .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        match text.split_once("://") {
            None if !text.is_empty() => Ok(Port::Serial(text.into())),
            Some(("tcp", address)) if is_address(address) => Ok(Port::Tcp(address.into())),
            _ => Err(Error::BadPort(text.into())),
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Port::Serial(path) => out.write_str(path),
            Port::Tcp(address) => write!(out, "tcp://{address}"),
        }
    }
}

/// True if `device`, a path without symlinks, is the terminal side of a pty.
pub(crate) fn is_pty(device: &Path) -> bool {
    device.starts_with("/dev/pts") || device.to_string_lossy().starts_with("/dev/ttys")
}

/// Where another program or a device meets us.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    /// A port that exists.
    Port(Port),
    /// A new pty, with a symlink to it at this path for as long as it is open. Unix only.
    Link(PathBuf),
    /// A TCP server for one client at a time, at an address as [`listen`](crate::listen) takes it.
    Listen(String),
}

tagwire_core::named_enum! {
    /// The parity bit of a line.
    Parity {
        /// No parity bit, as on every reader that tagwire knows.
        None = "none",
        /// Even parity.
        Even = "even",
        /// Odd parity.
        Odd = "odd",
    }
}

/// How a line is set. It always has 8 data bits, 1 stop bit and no flow control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The rate.
    pub baud: u32,
    /// The parity bit.
    pub parity: Parity,
}

impl Settings {
    /// This rate, without parity.
    pub const fn at(baud: u32) -> Settings {
        Settings {
            baud,
            parity: Parity::None,
        }
    }
}

impl Default for Settings {
    /// What every reader uses after power-up.
    fn default() -> Settings {
        Settings::at(9600)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_a_device_or_a_whole_tcp_address() {
        for good in ["/dev/ttyUSB0", "COM3", "tcp://gate:4001", "tcp://[::1]:1"] {
            assert_eq!(good.parse::<Port>().unwrap().to_string(), good);
        }
        for bad in ["", "tcp://gate", "tcp://:1", "tcp://a:70000", "udp://a:1"] {
            assert!(bad.parse::<Port>().is_err(), "{bad}");
        }
    }
}
