//! The few calls to a serial driver that no safe wrapper offers.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use serialport::TTYPort;

use super::parmrk::Counts;

/// A second descriptor for `port`, which offers only a raw one.
pub(super) fn duplicate(port: &TTYPort) -> io::Result<OwnedFd> {
    // SAFETY: `port` owns the descriptor and is borrowed for as long as it is used here.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }.try_clone_to_owned()
}

/// Asks the driver not to hold bytes back: 1 ms instead of 16 on an FTDI adapter.
pub(super) fn ask_for_low_latency(port: BorrowedFd<'_>) {
    // `flags` is the fifth int of `struct serial_struct` in <linux/serial.h>.
    const FLAGS: usize = 4;
    const ASYNC_LOW_LATENCY: i32 = 1 << 13;
    let mut serial = Ints::default();
    if call(port, Request::GetSerial, &mut serial) {
        serial.0[FLAGS] |= ASYNC_LOW_LATENCY;
        call(port, Request::SetSerial, &mut serial);
    }
}

/// The driver's totals; zeros if it keeps none.
pub(super) fn counts(port: BorrowedFd<'_>) -> Counts {
    let mut counters = Ints::default();
    call(port, Request::GetCounters, &mut counters);
    // The order of `struct serial_icounter_struct` in <linux/serial.h>.
    let [_, _, _, _, _, _, _, overrun, parity, _, buffer_overrun, ..] = counters.0;
    Counts {
        parity_errors: parity,
        overruns: overrun.wrapping_add(buffer_overrun),
    }
}

/// Room for either struct; the larger has 80 bytes.
#[derive(Default)]
#[repr(C, align(8))]
struct Ints([i32; 32]);

enum Request {
    GetSerial,
    SetSerial,
    GetCounters,
}

#[cfg(target_os = "linux")]
fn call(port: BorrowedFd<'_>, request: Request, data: &mut Ints) -> bool {
    let request = match request {
        Request::GetSerial => libc::TIOCGSERIAL,
        Request::SetSerial => libc::TIOCSSERIAL,
        Request::GetCounters => libc::TIOCGICOUNT,
    };
    // SAFETY: each request reads or writes one struct, and `data` is larger and as aligned.
    unsafe { libc::ioctl(port.as_raw_fd(), request, data.0.as_mut_ptr()) == 0 }
}

#[cfg(not(target_os = "linux"))]
fn call(_port: BorrowedFd<'_>, _request: Request, _data: &mut Ints) -> bool {
    false
}
