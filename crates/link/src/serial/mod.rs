//! Serial ports that exist.

#[cfg(unix)]
mod access;
#[cfg(unix)]
mod driver;
#[cfg(unix)]
mod parmrk;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(crate) use unix::Serial;
#[cfg(windows)]
pub(crate) use windows::Serial;

use crate::{Parity, Settings};

fn builder(path: &str, settings: Settings) -> serialport::SerialPortBuilder {
    serialport::new(path, settings.baud).parity(match settings.parity {
        Parity::None => serialport::Parity::None,
        Parity::Even => serialport::Parity::Even,
        Parity::Odd => serialport::Parity::Odd,
    })
}
